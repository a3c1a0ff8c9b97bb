"""Reproduce one source: print its table, and redraw its figures.

    python benchmarks/papers brambati
    python benchmarks/papers brambati --full --jobs 2

The quick budget has fewer seeds and coarser grids, and leaves its figures in --out. The full budget
is the manual's, and rewrites the table and the figures of that source's page. Finished work is kept
in --out, and an interrupted training is resumed, so the same command continues.
"""

import argparse
import importlib
import multiprocessing
import re
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from lab import Lab
from table import as_markdown

DOCS = Path(__file__).resolve().parents[2] / "docs"
SOURCES = ("costa", "durve", "brambati", "ramlall", "thesis")
TABLE = re.compile(r"(?<=<!-- table -->\n).*(?=\n<!-- end -->)", re.DOTALL)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("source", choices=SOURCES)
    parser.add_argument("--full", action="store_true", help="the budget of the manual's pages")
    parser.add_argument("--jobs", type=int, default=2, help="runs at a time, on one thread each")
    parser.add_argument("--out", type=Path, default=Path("runs/papers"))
    options = parser.parse_args()

    figures = DOCS / "figures" if options.full else options.out / "figures"
    figures.mkdir(parents=True, exist_ok=True)
    with ProcessPoolExecutor(options.jobs, multiprocessing.get_context("spawn")) as pool:
        lab = Lab(pool, options.out.resolve(), figures, options.full)
        table = as_markdown(importlib.import_module(options.source).study(lab))
    print(f"{table}\n\n{lab.seconds / 60:.1f} minutes of one core. The figures are in {figures}.")
    if options.full:
        page = DOCS / "papers" / f"{options.source}.md"
        page.write_text(TABLE.sub(lambda _: table, page.read_text("utf-8")), "utf-8")


if __name__ == "__main__":
    main()
