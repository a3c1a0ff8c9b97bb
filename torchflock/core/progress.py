"""A progress bar: in a terminal or a notebook, and never as litter in a log."""

import sys
from importlib.util import find_spec
from typing import Any

from tqdm import tqdm


def progress_bar(shown: bool = True, **options: Any) -> "tqdm[Any]":
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if not (shown and hasattr(shell, "kernel")):
        return tqdm(disable=None if shown else True, dynamic_ncols=True, **options)
    if find_spec("ipywidgets") is None:
        return tqdm(file=sys.stdout, mininterval=0.5, **options)
    from tqdm import notebook

    return notebook.tqdm(**options)
