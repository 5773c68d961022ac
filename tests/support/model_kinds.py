"""One small model of each kind, for what must work with all of them."""

from functools import cache

import numpy as np
import pandas as pd
from scipy import special

import mixedcaic as mc

_RIGHT = "x + f + (1|g)"
KINDS = {
    "linear": ("y ~ x * f", {}),
    "slopes": ("y ~ x + f + (x|g)", {"weights": "w"}),
    "residuals": (f"y ~ {_RIGHT}", {"correlation": "ar1(t|g)", "dispformula": "~ f"}),
    "smooth": ("y ~ s(z, k = 6) + x + f + (1|g)", {"offset": "o"}),
    "poisson": ("count ~ s(z, k = 6) + x + f + offset(o) + (1|g)", {"family": "poisson"}),
    "glm": ("count ~ x + f", {"family": "poisson", "offset": "o"}),
    "inflated": (f"zeros ~ {_RIGHT}", {"family": "nbinom2", "ziformula": "~ z"}),
    "hurdle": (
        f"zeros ~ {_RIGHT}",
        {"family": "truncated_nbinom1", "ziformula": "~ x", "dispformula": "~ f"},
    ),
    "binomial": (f"share ~ {_RIGHT}", {"family": "binomial", "weights": "n", "nagq": 5}),
    "betabinomial": (f"share ~ {_RIGHT}", {"family": "betabinomial", "weights": "n"}),
    "beta": (f"part ~ {_RIGHT}", {"family": "beta", "link": "probit", "dispformula": "~ z"}),
    "gamma": (f"size ~ {_RIGHT}", {"family": "gamma"}),
    "inverse": (f"size ~ {_RIGHT}", {"family": "inverse.gaussian", "link": "log"}),
}


def kinds_data():
    rng, n = np.random.default_rng(4), 240
    g, f, x, z = np.arange(n) // 20, rng.integers(3, size=n), rng.normal(size=n), rng.random(n)
    effects, trials, o = rng.normal(size=(2, 12)), rng.integers(5, 15, n), rng.random(n) / 2
    eta = 0.3 * x + 0.2 * f + 0.5 * effects[0, g]
    chance = rng.beta(8 * special.expit(eta), 8 * special.expit(-eta))
    spread = rng.poisson(np.exp(1.5 + eta) * rng.gamma(3, 1 / 3, n))
    columns = {"g": g + 101, "f": np.array(["a", "b", "c"])[f], "x": x, "z": z, "o": o}
    return pd.DataFrame(columns).assign(
        t=np.arange(n) % 20,
        n=trials,
        w=rng.uniform(0.5, 2, n),
        y=eta + 0.4 * effects[1, g] * x + np.sin(6 * z) + rng.normal(size=n) / 2,
        count=rng.poisson(np.exp(1 + eta + o + np.sin(6 * z) / 2)),
        zeros=spread * (rng.random(n) > special.expit(z - 1.5)),
        share=rng.binomial(trials, chance) / trials,
        part=chance,
        size=np.exp(eta) * rng.gamma(8, 1 / 8, n),
    )


@cache
def model_of_kind(kind):
    formula, options = KINDS[kind]
    return (mc.fit_glmer if "family" in options else mc.fit_lmer)(formula, kinds_data(), **options)
