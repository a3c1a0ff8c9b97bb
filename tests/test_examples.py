import runpy
from pathlib import Path

from tests.support import ROOT


def run(name):
    return runpy.run_path(ROOT / "examples" / name, run_name="__main__")


def test_draw_maps(capsys):
    run("draw_maps.py")
    assert float(capsys.readouterr().out.split()[-1]) > 0.85
    assert Path("tornado_maps.pdf").read_bytes().startswith(b"%PDF")
