"""Models of every non-Gaussian family, on the designs where a local refit might go wrong."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

import mixedcaic as mc
from benchmarks.accuracy.distributions import MEANS, Law
from lmm.errors import collected
from lmm.runtime.arrays import Floats

_NB, _TRIALS = "negative_binomial", ("binomial", "betabinomial")

_RANDOM = {
    "one": "(1|g)",
    "unequal": "(1|g)",
    "slopes": "(x|g)",
    "uncorrelated": "(x||g)",
    "singular": "(x|g)",
    "nested": "(1|g) + (1|other)",
    "crossed": "(1|g) + (1|other)",
    "rows": "(1|g) + (1|row)",
    "smooth": "s(t) + (1|g)",
    "factor": "f + (1|g)",
}

# Under a link with a limit, the predictor is centred here and shrunk by this much.
_WITHIN = {"sqrt": (3, 0.4), "identity": (10, 1), "inverse": (1, 0.1), "1/mu^2": (1, 0.1)}


class Simulated(NamedTuple):
    """A design, in groups of `size` rows. `other` is the number of levels of a second factor."""

    family: str
    design: str
    rows: int
    size: int
    other: int = 1
    intercept: float = 0.0
    link: str | None = None
    trials: int = 1
    shape: float = 2.0
    exposed: bool = False
    seed: int = 1
    zeros: float | None = None
    """The logit of a structural zero, where z is zero."""
    dispersed: bool = False
    """Whether the dispersion depends on z."""
    nagq: int = 1

    def data(self) -> pd.DataFrame:
        """The same on every call."""
        rng, n, groups = np.random.default_rng(self.seed), self.rows, self.rows // self.size
        g, other = np.arange(n) % groups, rng.integers(self.other, size=n)
        if self.design == "unequal":
            g = rng.choice(groups, n, p=special.softmax(1.3 * rng.normal(size=groups)))
        if self.design == "nested":
            other = g % self.other
        (x, z, own, shift), t = rng.normal(size=(4, n)), rng.random(n)
        level, slope = rng.normal(size=(2, groups))[:, g]
        second = rng.normal(0, 0.6, self.other)[other]
        parts = dict.fromkeys(["slopes", "uncorrelated"], 0.6 * slope * x)
        parts |= dict.fromkeys(["nested", "crossed"], second)
        parts |= {"singular": 0.5 * level * x, "rows": 0.6 * own, "smooth": np.sin(6 * t)}
        shift *= 0.5 * self.exposed
        eta = self.intercept + 0.4 * x + 0.9 * level + shift + parts.get(self.design, 0)
        columns = {"g": g, "other": other, "row": np.arange(n), "x": x, "z": z, "t": t}
        factor = rng.integers(8, size=n).astype(str)
        return pd.DataFrame(columns).assign(f=factor, shift=shift, y=self._draw(rng, eta, z))

    def _draw(self, rng: np.random.Generator, eta: Floats, z: Floats) -> Floats:
        link = self.link or ("logit" if self.family in ("beta", *_TRIALS) else "log")
        centre, shrink = _WITHIN.get(link, (-2, 0.3) if self.link == "log" else (0, 1))
        eta, shape = centre + shrink * eta, self.shape * np.exp(0.4 * z * self.dispersed)
        if self.zeros is None and self.family == "binomial":
            return np.asarray(rng.binomial(self.trials, MEANS[link](eta)))
        if self.zeros is None and self.family in ("poisson", _NB, "gamma"):
            mu = MEANS[link](eta)
            mu = mu if self.family == "poisson" else rng.gamma(shape, mu / shape)
            return np.asarray(mu if self.family == "gamma" else rng.poisson(mu))
        zero = -np.inf if self.zeros is None else self.zeros + 0.5 * z
        return Law(self.family, link, eta, shape, zero, self.trials).draw(rng)

    def law_of(self, model: mc.MixedModel) -> Law:
        """The distribution of the rows under a fit."""
        predictors = (model.predict(type=kind).to_numpy() for kind in ("link", "disp", "zlink"))
        return Law._make([model.family, model.link, *predictors, self.trials])

    def fit(self, data: pd.DataFrame | None = None, weights: str | None = None) -> mc.MixedModel:
        """The model, of its own data unless others are given."""
        y = f"cbind(y, {self.trials} - y)" if self.family in _TRIALS else "y"
        formula = f"{y} ~ x + z + offset(shift) + {_RANDOM[self.design]}"
        data = self.data() if data is None else data
        options: dict[str, Any] = {"family": self.family, "link": self.link, "nagq": self.nagq}
        options["ziformula"] = None if self.zeros is None else "~ z"
        options["dispformula"] = "~ z" if self.dispersed else None
        with collected():  # the doubts of Laplace's method are beside the point
            return mc.fit_glmer(formula, data, weights=weights, **options)


class Real(NamedTuple):
    """A bundled data set."""

    name: str
    formula: str
    family: str
    ziformula: str | None = None
    nagq: int = 1

    def fit(self) -> mc.MixedModel:
        """The model."""
        options: dict[str, Any] = {"ziformula": self.ziformula, "nagq": self.nagq}
        return mc.fit_glmer(self.formula, mc.load_dataset(self.name), family=self.family, **options)


PROBLEMS: dict[str, Simulated | Real] = {
    "Bernoulli, pairs": Simulated("binomial", "one", 3000, 2),
    "Bernoulli, groups of 4": Simulated("binomial", "one", 4000, 4),
    "Bernoulli, 6 huge groups": Simulated("binomial", "one", 3000, 500),
    "Bernoulli, rare events": Simulated("binomial", "one", 3000, 60, intercept=-4.5),
    "Bernoulli, unequal groups": Simulated("binomial", "unequal", 3000, 20),
    "Bernoulli, slopes": Simulated("binomial", "slopes", 3000, 10),
    "Bernoulli, singular": Simulated("binomial", "singular", 2000, 20, seed=2),
    "Bernoulli, nested": Simulated("binomial", "nested", 3000, 4, other=150),
    "Bernoulli, crossed": Simulated("binomial", "crossed", 3000, 8, other=100),
    "Bernoulli, smooth": Simulated("binomial", "smooth", 2000, 20),
    "Bernoulli, fixed factor": Simulated("binomial", "factor", 3000, 10, intercept=-2),
    "probit, groups of 3": Simulated("binomial", "one", 1500, 3, link="probit"),
    "probit, crossed": Simulated("binomial", "crossed", 1500, 15, other=20, link="probit"),
    "cloglog, slopes": Simulated("binomial", "uncorrelated", 1500, 15, link="cloglog"),
    "binomial of 5, groups of 3": Simulated("binomial", "one", 1200, 3, trials=5),
    "binomial of 12, row effects": Simulated("binomial", "rows", 800, 8, trials=12),
    "binomial of 200, rare": Simulated("binomial", "one", 600, 4, intercept=-5, trials=200),
    "binomial of 4, cloglog": Simulated("binomial", "nested", 900, 5, 20, link="cloglog", trials=4),
    "binomial of 8, smooth": Simulated("binomial", "smooth", 500, 10, trials=8),
    "Poisson, groups of 3": Simulated("poisson", "one", 3000, 3),
    "Poisson, 5 huge groups": Simulated("poisson", "one", 3000, 600, exposed=True),
    "Poisson, rare events": Simulated("poisson", "unequal", 4000, 20, intercept=-3.5),
    "Poisson, large counts": Simulated("poisson", "one", 2000, 10, intercept=9),
    "Poisson, row effects": Simulated("poisson", "rows", 3000, 10, intercept=1),
    "Poisson, large counts and row effects": Simulated("poisson", "rows", 1500, 300, intercept=6),
    "Poisson, slopes": Simulated("poisson", "slopes", 3000, 4),
    "Poisson, singular": Simulated("poisson", "singular", 2000, 10),
    "Poisson, nested": Simulated("poisson", "nested", 3000, 30, other=10, intercept=-1),
    "Poisson, sparsely crossed": Simulated("poisson", "crossed", 1500, 4, other=200),
    "Poisson, smooth": Simulated("poisson", "smooth", 2000, 50, exposed=True),
    "negative binomial, pairs": Simulated(_NB, "one", 800, 2, intercept=1),
    "negative binomial, 4 huge groups": Simulated(_NB, "one", 800, 200, intercept=1, shape=0.7),
    "negative binomial, rare events": Simulated(_NB, "one", 1000, 20, intercept=-2.5, shape=1),
    "negative binomial, large counts": Simulated(_NB, "one", 800, 4, intercept=7, exposed=True),
    "negative binomial, clumped": Simulated(_NB, "one", 600, 4, intercept=4, shape=0.4),
    "negative binomial, slopes": Simulated(_NB, "slopes", 800, 10, intercept=1),
    "negative binomial, crossed": Simulated(_NB, "crossed", 700, 10, other=25, intercept=1),
    "negative binomial, smooth": Simulated(_NB, "smooth", 400, 20, intercept=1),
    "gamma, pairs": Simulated("gamma", "one", 800, 2, shape=3),
    "gamma, shape below one": Simulated("gamma", "one", 800, 4, shape=0.6),
    "gamma, 4 huge groups": Simulated("gamma", "factor", 800, 200),
    "gamma, slopes": Simulated("gamma", "slopes", 800, 8, shape=5),
    "gamma, nested": Simulated("gamma", "nested", 800, 3, other=30, exposed=True),
    "gamma, crossed": Simulated("gamma", "crossed", 700, 7, other=30),
    "nbinom1, groups of 4": Simulated("nbinom1", "one", 800, 4, intercept=1),
    "nbinom1, crossed and modelled": Simulated(
        "nbinom1", "crossed", 600, 10, 20, 1, dispersed=True
    ),
    "nbinom1, large counts": Simulated("nbinom1", "one", 500, 5, intercept=5, shape=8),
    "nbinom2, modelled": Simulated(_NB, "one", 800, 5, intercept=1, dispersed=True),
    "zero-inflated Poisson, groups of 5": Simulated("poisson", "one", 1000, 5, 1, 1, zeros=-1),
    "zero-inflated Poisson, slopes": Simulated("poisson", "slopes", 800, 10, 1, 1, zeros=-1),
    "zero-inflated Poisson, crossed": Simulated("poisson", "crossed", 700, 10, 25, 1, zeros=0),
    "zero-inflated Poisson, few zeros": Simulated("poisson", "one", 400, 10, 1, 1, zeros=-3),
    "zero-inflated nbinom2, nested": Simulated(_NB, "nested", 700, 7, 20, 2, zeros=-1),
    "zero-inflated nbinom1, smooth": Simulated("nbinom1", "smooth", 400, 10, 1, 2, zeros=-1),
    "zero-inflated binomial of 10": Simulated("binomial", "one", 800, 5, trials=10, zeros=-1),
    "truncated Poisson": Simulated("truncated_poisson", "one", 1000, 4),
    "truncated nbinom2": Simulated("truncated_nbinom2", "one", 700, 7, intercept=1),
    "truncated nbinom1": Simulated("truncated_nbinom1", "one", 700, 7, intercept=1),
    "hurdle Poisson, unequal": Simulated("truncated_poisson", "unequal", 1000, 10, 1, 1, zeros=0),
    "hurdle nbinom2": Simulated("truncated_nbinom2", "one", 700, 7, intercept=1, zeros=-1),
    "hurdle nbinom1": Simulated("truncated_nbinom1", "one", 700, 7, intercept=1, zeros=-1),
    "beta, groups of 4": Simulated("beta", "one", 600, 4, shape=20),
    "beta, slopes and modelled": Simulated("beta", "slopes", 500, 10, shape=30, dispersed=True),
    "beta-binomial of 5": Simulated("betabinomial", "one", 900, 6, trials=5, shape=5),
    "beta-binomial of 40": Simulated("betabinomial", "one", 400, 5, trials=40, shape=10),
    "inverse Gaussian": Simulated("inverse.gaussian", "one", 600, 5, link="1/mu^2", shape=0.2),
    "inverse Gaussian, log": Simulated("inverse.gaussian", "one", 600, 5, 1, 6, "log", shape=0.4),
    "gamma, inverse": Simulated("gamma", "one", 600, 5, link="inverse", shape=30),
    "gamma, identity and modelled": Simulated(
        "gamma", "one", 600, 5, link="identity", shape=30, dispersed=True
    ),
    "Gaussian, log": Simulated("gaussian", "one", 600, 4, intercept=10, link="log", shape=0.5),
    "binomial of 8, log": Simulated("binomial", "one", 800, 8, link="log", trials=8),
    "cauchit": Simulated("binomial", "one", 1500, 15, link="cauchit"),
    "Poisson, sqrt": Simulated("poisson", "one", 2000, 4, link="sqrt"),
    "quadrature, pairs": Simulated("binomial", "one", 3000, 2, nagq=15),
    "quadrature, zero-inflated": Simulated("poisson", "one", 800, 4, 1, 1, zeros=-1, nagq=9),
    "toenail": Real("toenail", "outcome ~ treatment * time + (1|patientID)", "binomial", nagq=25),
    "Owls": Real("Owls", "SiblingNegotiation ~ FoodTreatment + (1|Nest)", "nbinom1", "~ 1"),
    "Salamanders": Real("Salamanders", "count ~ spp + mined + (1|site)", "poisson", "~ mined"),
    "cbpp": Real("cbpp", "cbind(incidence, size - incidence) ~ period + (1|herd)", "binomial"),
    "bacteria": Real("bacteria", "y ~ trt + week + (1|ID)", "binomial"),
    "Contraception": Real("Contraception", "use ~ age + livch + (urban|district)", "binomial"),
    "VerbAgg": Real(
        "VerbAgg", "r2 ~ Anger + Gender + btype + situ + (1|id) + (1|item)", "binomial"
    ),
    "grouseticks": Real("grouseticks", "TICKS ~ YEAR + (1|LOCATION/BROOD) + (1|INDEX)", "poisson"),
    "epil": Real("epil", "y ~ lbase * trt + V4 + (1|subject)", _NB),
    "Arabidopsis": Real("Arabidopsis", "total.fruits ~ nutrient + amd + (1|popu/gen)", _NB),
    "sleepstudy": Real("sleepstudy", "Reaction ~ Days + (Days|Subject)", "gamma"),
}
