"""What the criteria do when the truth is known: their penalties, and what they select."""

import argparse
import warnings
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

import mixedcaic as mc
from caic.changes import changes_of
from glmm.local.refits import prepare
from glmm.problem import LaplaceFit
from lmm.engine.problem import Fit
from lmm.gaussian.equations import equations_at
from lmm.model import fit_of
from lmm.runtime.arrays import Floats

_GROUPS, _SIZE, _DRAWS = 15, 8, 10
_G = np.arange(_GROUPS).repeat(_SIZE)
_X = np.tile(np.linspace(-1, 1, _SIZE), _GROUPS)


class Truth(NamedTuple):
    """A family's mean, its natural parameter, and a way to draw from it."""

    mean: Callable[[Floats], Floats]
    draw: Callable[[np.random.Generator, Floats], Floats]
    natural: Callable[[Floats], Floats] = np.asarray
    dispersion: float | None = None

    @property
    def dispersions(self) -> int:
        return int(self.dispersion is not None)


_TRIALS, _SIZE_OF_COUNTS, _SHAPE = 5, 2.0, 3.0

_FAMILIES = {
    "gaussian": Truth(lambda eta: eta, lambda rng, mu: rng.normal(mu), dispersion=1.0),
    "poisson": Truth(np.exp, lambda rng, mu: rng.poisson(mu).astype(float)),
    "binomial": Truth(special.expit, lambda rng, mu: rng.binomial(1, mu).astype(float)),
}
_WITHOUT_STEINIAN = {
    "binomial of 5": Truth(
        lambda eta: _TRIALS * special.expit(eta),
        lambda rng, mu: rng.binomial(_TRIALS, mu / _TRIALS).astype(float),
    ),
    "negative_binomial": Truth(
        np.exp,
        lambda rng, mu: rng.poisson(rng.gamma(_SIZE_OF_COUNTS, mu / _SIZE_OF_COUNTS)).astype(float),
        lambda eta: -np.log1p(_SIZE_OF_COUNTS * np.exp(-eta)),
        dispersion=_SIZE_OF_COUNTS,
    ),
    "gamma": Truth(
        np.exp,
        lambda rng, mu: rng.gamma(_SHAPE, mu / _SHAPE),
        lambda eta: -_SHAPE * np.exp(-eta),
        dispersion=_SHAPE**-0.5,
    ),
}


def fit(family: str, right: str, y: Floats, *, reml: bool = True) -> mc.MixedModel:
    """Fit one simulated response."""
    data = {"y": y, "x": _X, "g": _G}
    if family == "gaussian":
        return mc.fit_lmer(f"y ~ {right}", data, reml=reml)
    if family == "binomial of 5":
        return mc.fit_glmer(f"cbind(y, {_TRIALS} - y) ~ {right}", data, family="binomial")
    return mc.fit_glmer(f"y ~ {right}", data, family=family)


def local_from_the_truth(fitted: Fit, eta: Floats, dispersion: float | None) -> float:
    """The local sum if each row's other responses came from its true distribution."""
    assert isinstance(fitted, LaplaceFit)
    free = np.append(fitted.beta, np.log([dispersion] if dispersion else []))
    known = replace(fitted, point=fitted.point._replace(free=free))
    changes = changes_of(replace(known, eta=eta), np.arange(eta.size), 6)[0]
    movements = prepare(fitted)(changes.rows, changes.values).total
    return float(changes.terms(known, movements).sum()) + fitted.family.dispersions


def estimates(family: str, model: mc.MixedModel, eta: Floats, replicate: int) -> dict[str, float]:
    """The df by each method. A few draws of the bootstrap give its mean as well as many."""
    if family in _FAMILIES:
        sigma = _FAMILIES[family].dispersions
        found = {"steinian": model.caic(n_jobs=1).df, "hat trace": model.edf.sum() + sigma}
        return found | ({"exact": model.caic("exact").df} if sigma else {})
    fitted, dispersion = fit_of(model), _WITHOUT_STEINIAN[family].dispersion
    return {
        "local": model.caic("local", n_jobs=1).df,
        "bootstrap": model.caic("bootstrap", n_boot=_DRAWS, seed=replicate, n_jobs=1).df,
        "trace + parameters": equations_at(fitted).shrinkage().sum() + fitted.problem.parameters,
        "local, from the truth": local_from_the_truth(fitted, eta, dispersion),
    }


def penalties(family: str, deviation: float, replicates: int) -> dict[str, float]:
    """The mean df of each method, and its distance from the true covariance penalty.

    The random effects stay fixed, as in the conditional Akaike information. The true penalty is
    the sum of E[natural_hat (y - mu)], plus one for a dispersion. Each distance is taken within a
    replicate, and the penalty of the best linear fit, whose mean is known, is a control variate.
    """
    rng, truth = np.random.default_rng(1), (_FAMILIES | _WITHOUT_STEINIAN)[family]
    eta = 0.5 + 0.5 * _X + deviation * special.ndtri((np.arange(_GROUPS) + 0.5) / _GROUPS)[_G]
    slope, by_eta = ((f(eta + 1e-6) - f(eta - 1e-6)) / 2e-6 for f in (truth.mean, truth.natural))
    mu, w = truth.mean(eta), slope * by_eta
    C = np.column_stack([np.ones(_X.size), _X, deviation * np.eye(_GROUPS)[_G]])
    hat = C @ np.linalg.solve(C.T * w @ C + np.diag(np.arange(C.shape[1]) > 1), C.T)
    centre, rows = truth.natural(hat @ (w * eta)), []
    for replicate in range(replicates):
        y = truth.draw(rng, mu)
        model, score = fit(family, "x + (1|g)", y), (y - mu) * by_eta
        control = score @ hat @ score - hat.diagonal() @ w
        true = (y - mu) @ (truth.natural(model.predict().to_numpy()) - centre) - control
        rows.append({"true": true + truth.dispersions} | estimates(family, model, eta, replicate))
    table = pd.DataFrame(rows)
    true = table.pop("true")
    gaps = table.sub(true, axis=0)
    results = pd.concat([gaps.mean(), gaps.sem().add_suffix(" se")])
    return {"true": true.mean()} | {str(name): value for name, value in results.items()}


def false_selections(family: str, replicates: int) -> dict[str, float]:
    """How often each criterion prefers a random intercept whose variance is zero."""
    rng, truth, rows = np.random.default_rng(2), _FAMILIES[family], []
    for _ in range(replicates):
        y = truth.draw(rng, truth.mean(0.5 + 0.5 * _X))
        plain, mixed = fit(family, "x", y), fit(family, "x + (1|g)", y, reml=False)
        result, sigma = mixed.caic(n_jobs=1), family == "gaussian"
        criteria = {
            "cAIC": result.caic,
            "hat trace": -2 * result.loglik + 2 * (mixed.edf.sum() + sigma),
            "marginal AIC": mixed.aic,
        }
        rows.append({name: value < plain.aic - 1e-6 for name, value in criteria.items()})
    return {str(name): share for name, share in pd.DataFrame(rows).mean().items()}


def correlated_selections(correlation: float, replicates: int) -> dict[str, int]:
    """How often each boundary rule ranks the true, correlated model first among four.

    A tie goes to the simpler model, so a rule that scores it as one of them has not selected it.
    """
    rng, rows = np.random.default_rng(3), []
    bars = ("(x|g)", "(x||g)", "(1|g)", "(0 + x|g)")
    for _ in range(replicates):
        intercepts, rest = rng.normal(size=(2, _GROUPS))
        slopes = correlation * intercepts + np.sqrt(1 - correlation**2) * rest
        y = rng.normal(0.5 + 0.5 * _X + intercepts[_G] + slopes[_G] * _X)
        models = [fit("gaussian", f"x + {bar}", y) for bar in bars]
        row = {"singular": models[0].singular}
        for rule in ("keep", "drop"):
            correlated, *simpler = (model.caic(boundary=rule).caic for model in models)
            row[rule] = correlated < min(simpler) - 1e-4
        rows.append(row)
    return {str(name): int(count) for name, count in pd.DataFrame(rows).sum().items()}


def print_penalties(families: Iterable[str], methods: list[str], replicates: int) -> None:
    """A table of these methods' biases."""
    print(f"\n| Family | SD | True penalty | {' | '.join(methods)} |")
    print("|---" + "|--:" * (2 + len(methods)) + "|")
    for family in families:
        for deviation in (0.2, 1.0):
            r = penalties(family, deviation, replicates)
            cells = [f"{r[m]:+.2f} ± {r[m + ' se']:.2f}" if m in r else "" for m in methods]
            print(f"| {family} | {deviation} | {r['true']:.2f} | {' | '.join(cells)} |", flush=True)


def main() -> None:
    """Print the tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=2000)
    replicates = parser.parse_args().replicates
    warnings.simplefilter("ignore", mc.MixedCaicWarning)
    print_penalties(_FAMILIES, ["steinian", "exact", "hat trace"], replicates)
    methods = ["local", "bootstrap", "trace + parameters", "local, from the truth"]
    print_penalties(_WITHOUT_STEINIAN, methods, replicates // 4)  # these take far longer
    print("\n| Family | cAIC | Hat trace | Marginal AIC |\n|---|--:|--:|--:|")
    for family in _FAMILIES:
        shares = false_selections(family, replicates).values()
        print(f"| {family} | {' | '.join(f'{share:.1%}' for share in shares)} |", flush=True)
    print("\n| Correlation | Singular | keep | drop |\n|--:|--:|--:|--:|")
    for correlation in (0.9, 1.0):
        counts = correlated_selections(correlation, replicates).values()
        print(f"| {correlation} | {' | '.join(map(str, counts))} |", flush=True)


if __name__ == "__main__":
    main()
