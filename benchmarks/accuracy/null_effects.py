"""Tests of effects that are truly zero: after a selection, and of smooths."""

import argparse
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import mixedcaic as mc

_GROUPS, _DRAWS = 20, 20
_EFFECTS = {"a": 0.3, "b": 0.0, "c": 0.0, "d": 0.0}


def draw(seed: int, size: int = 5) -> pd.DataFrame:
    """Unequal groups, with covariates that are correlated 0.5. Only `a` has an effect."""
    rng, n = np.random.default_rng(seed), _GROUPS * size
    g = np.append(np.arange(_GROUPS).repeat(2), rng.integers(_GROUPS, size=n - 2 * _GROUPS))
    x = (rng.normal(size=(n, len(_EFFECTS))) + rng.normal(size=(n, 1))) / np.sqrt(2)
    signal = x @ list(_EFFECTS.values()) + rng.normal(size=_GROUPS)[g]
    data = pd.DataFrame(x, columns=list(_EFFECTS)).assign(g=g, y=signal + rng.normal(size=n))
    return data.assign(count=rng.poisson(np.exp(signal / 2)))


def _backward(data: pd.DataFrame) -> tuple[mc.MixedModel, mc.StepResult]:
    result = mc.step_caic(mc.fit_lmer("y ~ a + b + c + d + (1|g)", data), keep="a", progress=False)
    return result.model, result


def _forward(data: pd.DataFrame) -> tuple[mc.MixedModel, mc.StepResult]:
    start = mc.fit_lmer("y ~ a + (1|g)", data)
    result = mc.step_caic(start, direction="forward", fixed_candidates=["b:c"], progress=False)
    return result.model, result


def _compared(data: pd.DataFrame) -> tuple[mc.MixedModel, pd.DataFrame]:
    models = {x: mc.fit_lmer(f"y ~ a + {x} + (1|g)", data) for x in ("1", "b", "c", "d")}
    table = mc.compare(models)
    return models[table.index[0]], table


Select = Callable[[pd.DataFrame], tuple[mc.MixedModel, mc.StepResult | pd.DataFrame]]
SELECTIONS: dict[str, Select] = {
    "backward from four covariates": _backward,
    "forward, with an interaction": _forward,
    "`compare` of four models": _compared,
}
SMOOTHS = {
    "`s(b)`": "y ~ a + s(b) + (1|g)",
    "`t2(b, c)`": "y ~ a + t2(b, c, k = 4) + (1|g)",
    '`s(b, bs = "ts")`': "y ~ a + s(b, bs = 'ts') + (1|g)",
    "`s(b)`, Poisson": "count ~ a + s(b) + (1|g)",
}


def after_selection(select: Select, seed: int) -> dict[str, float] | None:
    """One null coefficient for each response, if the model selected has any and the true term."""
    warnings.simplefilter("ignore", mc.MixedCaicWarning)
    model, result = select(draw(seed))
    null = [name for name in model.fixef.index if name not in ("(Intercept)", "a")]
    if not null or "a" not in model.fixef:
        return None
    name = null[seed % len(null)]
    ours = mc.selective_inference(result, parm=name, n_draws=_DRAWS, seed=seed, progress=False)
    row, naive = ours.iloc[0], mc.coefficient_table(model).loc[[name]].iloc[0]
    return {
        "p": row.p,
        "covers": row.lower <= 0 <= row.upper,
        "naive p": naive.p,
        "naive covers": naive.lower <= 0 <= naive.upper,
        "width": (row.upper - row.lower) / (naive.upper - naive.lower),
    }


def smooth_p(formula: str, seed: int) -> float:
    """That of a smooth whose variables have no effect."""
    warnings.simplefilter("ignore", mc.MixedCaicWarning)
    fit = mc.fit_glmer if formula.startswith("count") else mc.fit_lmer
    return float(mc.anova(fit(formula, draw(seed, 10))).p.iloc[-1])


def _shares(p: "pd.Series[float]") -> str:
    return " | ".join(f"{(p < level).mean():.1%}" for level in (0.01, 0.05, 0.1))


def main() -> None:
    """Print the tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=1500)
    seeds = range(parser.parse_args().replicates)
    levels = "p < 0.01 | p < 0.05 | p < 0.1"
    print(
        f"| Selection | Tests | Inference | {levels} | Uniform, p | Coverage | Width | Infinite |"
    )
    print(f"|---|--:|---{'|--:' * 7}|")
    with ProcessPoolExecutor() as pool:
        for name, select in SELECTIONS.items():
            found = pool.map(partial(after_selection, select), seeds, chunksize=10)
            table = pd.DataFrame(filter(None, found))
            for heading, kind, width in (
                (f"{name} | {len(table)} | selective", "", table.width),
                ("| | naive", "naive ", pd.Series([1.0])),
            ):
                p, coverage = table[f"{kind}p"], table[f"{kind}covers"].mean()
                cells = f"{stats.kstest(p, 'uniform').pvalue:.2g} | {coverage:.1%}"
                widths = f"{width.median():.2f} | {np.isinf(width).mean():.1%}"
                print(f"| {heading} | {_shares(p)} | {cells} | {widths} |", flush=True)
        print(f"\n| Smooth | {levels} |\n|---|--:|--:|--:|")
        for name, formula in SMOOTHS.items():
            p = pd.Series(pool.map(partial(smooth_p, formula), seeds, chunksize=10))
            print(f"| {name} | {_shares(p)} |", flush=True)


if __name__ == "__main__":
    main()
