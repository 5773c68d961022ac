"""`make demo` prints the reference cAICs."""

import runpy
from pathlib import Path

DEMO = Path(__file__).parents[2] / "examples" / "demo.py"


def test_the_demo_prints_the_reference_caics(capsys):
    runpy.run_path(str(DEMO), run_name="__main__")
    printed = capsys.readouterr().out
    for caic in ["1711.62", "1710.43", "1767.12", "1555.37", "1842.20", "1594.42"]:
        assert caic in printed
    assert printed.count("on the boundary, so reduced to") == 2
