"""The local cAIC of the further families when the truth is known: its bias, and what it selects."""

import argparse
import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import mixedcaic as mc
from benchmarks.accuracy.distributions import Law
from benchmarks.accuracy.local_df import responses

_GROUPS, _SIZE, _DEVIATION = 15, 8, 0.6
_G = np.arange(_GROUPS).repeat(_SIZE)
_X = np.tile(np.linspace(-1, 1, _SIZE), _GROUPS)
_ETA = 0.5 * _X + _DEVIATION * special.ndtri((np.arange(_GROUPS) + 0.5) / _GROUPS)[_G]

# A fit costs far less than its cAIC, so the true penalty has this many times the replicates.
_CHEAPER = 15

_QUARTER = float(special.logit(0.25))
TRUTHS = {
    "nbinom1": Law("nbinom1", "log", 1.5 + _ETA, 2.0),
    "zero-inflated Poisson": Law("poisson", "log", 1.5 + _ETA, zero=_QUARTER),
    "zero-inflated nbinom2": Law("nbinom2", "log", 2 + _ETA, 4.0, _QUARTER),
    "zero-inflated nbinom1": Law("nbinom1", "log", 2 + _ETA, 2.0, _QUARTER),
    "truncated Poisson": Law("truncated_poisson", "log", 0.5 + _ETA),
    "hurdle nbinom2": Law("truncated_nbinom2", "log", 2 + _ETA, 4.0, _QUARTER),
    "hurdle nbinom1": Law("truncated_nbinom1", "log", 2 + _ETA, 2.0, _QUARTER),
    "beta": Law("beta", "logit", _ETA, 15.0),
    "beta-binomial of 10": Law("betabinomial", "logit", _ETA, 8.0, size=10),
    "inverse Gaussian": Law("inverse.gaussian", "log", _ETA, 0.4),
}
RIVALS = {
    "Poisson": Law("poisson", "log", 1 + _ETA),
    "nbinom2": Law("nbinom2", "log", 1 + _ETA, 2.0),
    "zero-inflated Poisson": Law("poisson", "log", 1 + _ETA, zero=_QUARTER),
}


def fit(law: Law, y: Any) -> mc.MixedModel:
    """Fit a model of this kind."""
    left = f"cbind(y, {law.size} - y)" if law.size > 1 else "y"
    options: dict[str, Any] = {"ziformula": "~ 1" if law.zero > -np.inf else None, "link": law.link}
    data = {"y": y, "x": _X, "g": _G}
    return mc.fit_glmer(f"{left} ~ x + (1|g)", data, family=law.family, **options)


def bias(truth: Law, replicates: int) -> dict[str, float]:
    """The true penalty and the mean df, with the random effects fixed, over the fits that converge.

    The penalty is how much better a fit explains its own response than it does a new one.
    """
    rng, rules = np.random.default_rng(1), [responses(truth._replace(eta=x)) for x in truth.eta]
    rows = np.repeat(np.arange(len(rules)), [v.size for v, _ in rules])
    values, chances = map(np.concatenate, zip(*rules, strict=True))

    def optimism(law: Law, y: Any) -> float:
        expected = chances @ law._replace(eta=law.eta[rows]).log_density(values)
        return float(law.log_density(y).sum() - expected)

    true, local = [], []
    for replicate in range(_CHEAPER * replicates):
        y = truth.draw(rng)
        if not (model := fit(truth, y)).converged:
            continue
        zero, eta = model.predict(type="zlink").iloc[0], model.predict().to_numpy()
        fitted = truth._replace(eta=eta, dispersion=model.dispersion, zero=zero)
        true.append(optimism(fitted, y) - optimism(truth, y))
        if replicate < replicates:
            local.append(model.caic("local", progress=False).df)
    errors = [np.std(each) / len(each) ** 0.5 for each in (true, local)]
    found = {"true": np.mean(true), "bias": np.mean(local) - np.mean(true), "se": np.hypot(*errors)}
    return {name: float(x) for name, x in found.items()} | {"fits": len(true)}


def selections(truth: Law, replicates: int) -> pd.DataFrame:
    """How often each criterion picks each rival. A tie is the first's."""
    rng, picks = np.random.default_rng(2), []
    for _ in range(replicates):
        y = truth.draw(rng)
        models = {name: model for name, law in RIVALS.items() if (model := fit(law, y)).converged}
        table = mc.compare(models, method="local", progress=False).loc[list(models)]
        best = table.index[table.delta < 1e-3][0]
        picks.append({"cAIC": best, "marginal AIC": min(models, key=lambda name: models[name].aic)})
    shares = {name: own.value_counts(normalize=True) for name, own in pd.DataFrame(picks).items()}
    return pd.DataFrame(shares, list(RIVALS)).fillna(0)


def main() -> None:
    """Print the tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=100)
    replicates = parser.parse_args().replicates
    warnings.simplefilter("ignore", mc.MixedCaicWarning)
    print("| Family | Fits | True penalty | Bias of the local df |\n|---|--:|--:|--:|")
    for name, truth in TRUTHS.items():
        r = bias(truth, replicates)
        cells = f"{r['fits']:.0f} | {r['true']:.2f} | {r['bias']:+.2f} ± {r['se']:.2f}"
        print(f"| {name} | {cells} |", flush=True)
    print(f"\n| Truth | Criterion | {' | '.join(RIVALS)} |\n|---|---{'|--:' * len(RIVALS)}|")
    for name, truth in RIVALS.items():
        for criterion, shares in selections(truth, 2 * replicates).items():
            print(
                f"| {name} | {criterion} | {' | '.join(f'{x:.0%}' for x in shares)} |", flush=True
            )


if __name__ == "__main__":
    main()
