"""Names are literal, global state is left alone, and matplotlib is optional."""

import subprocess
import sys
from io import BytesIO

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.text import Text

import mixedcaic as mc
from mixedcaic import plots
from mixedcaic.plots.labels import wrapped

# Each is an error if it is read as math.
Y, X, Z, FACTOR, GROUP = "$y^^$", "$x^^$", "$z^^$", "$f^^$", "_$g^^$"
LEVEL, STAGE = r"$\bad$ \$", r"_$\no$"


@pytest.fixture(scope="module")
def drawings():
    rng, row = np.random.default_rng(1), np.arange(120)
    x, z = rng.uniform(size=(2, 120))
    data = {X: x, Z: z, Y: np.sin(6 * x) + row % 4 + rng.normal(size=120) / 3}
    data |= {GROUP: [f"{LEVEL}{i % 4}" for i in row], FACTOR: [f"{STAGE}{i % 3}" for i in row]}
    mixed = mc.fit_lmer(f"`{Y}` ~ `{X}` + `{FACTOR}` + (1 | `{GROUP}`)", data)
    curve, surface = (mc.fit_lmer(f"`{Y}` ~ s({v})", data) for v in (f"`{X}`", f"`{X}`, `{Z}`"))
    (group,) = mixed.ranef
    return {
        "groups": (lambda: plots.plot_groups(mixed, FACTOR), [Y, X, FACTOR, group, LEVEL, STAGE]),
        "curve": (lambda: plots.plot_smooth(curve), [X]),
        "surface": (lambda: plots.plot_smooth(surface), [X, Z]),
        "ranef": (lambda: plots.plot_ranef(mixed), [GROUP, LEVEL]),
        "search": (lambda: plots.plot_search(mc.step_caic(mixed)), [Y, X, GROUP, FACTOR]),
        "residuals": (lambda: plots.plot_residuals(mixed), []),
    }


@pytest.fixture(params=["groups", "curve", "surface", "ranef", "search", "residuals"])
def drawing(request, drawings):
    return drawings[request.param]


def test_names_are_written_as_they_stand(drawing, monkeypatch):
    draw, names = drawing
    monkeypatch.setattr(plt, "show", lambda: pytest.fail("a plot must not show itself"))
    with mpl.rc_context({"svg.fonttype": "none"}):
        before, svg = dict(mpl.rcParams), BytesIO()
        draw().savefig(svg, format="svg")
        assert dict(mpl.rcParams) == before
    for name in names:
        assert name in svg.getvalue().decode()


def test_names_never_reach_tex(drawing):
    draw, names = drawing
    with mpl.rc_context({"text.usetex": True}):
        texts = [text for text in draw().findobj(Text) if text.get_visible()]
    for name in names:
        holders = [text for text in texts if name in text.get_text()]
        assert holders
        assert not any(text.get_usetex() or text.get_parse_math() for text in holders)


def test_long_names_keep_both_ends():
    assert wrapped("one two three", 8) == "one two\nthree"
    assert wrapped("hospital_of_the_north_12", 11, 1) == "hospi…th_12"


def test_importing_the_plots_does_not_import_matplotlib():
    code = "import sys, mixedcaic.plots; sys.exit('matplotlib' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_error_without_matplotlib_says_what_to_install(drawing, monkeypatch):
    for module in "matplotlib", "matplotlib.pyplot":
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        drawing[0]()
