"""Simulated designs. `shrink` divides the numbers of rows and groups of the large ones."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.random import Generator
from numpy.typing import NDArray

Codes = NDArray[np.int64]

SEED = 2021
# A fixed factor shrinks no further, so that a warm-up runs the code for a wide X.
FEWEST_FIXED_LEVELS = 200


def simulate(name: str, shrink: int = 1) -> pd.DataFrame:
    """The data of a design in `DESIGNS`, the same on every call."""
    return DESIGNS[name](np.random.default_rng(SEED), shrink)


def maximal(rng: Generator, _shrink: int) -> pd.DataFrame:
    """60 subjects each see 32 items in a 2 × 2 design; all four effects vary with both."""
    subject, item = np.divmod(np.arange(60 * 32), 32)
    a, b = (subject + item) % 2 - 0.5, (subject + item) // 2 % 2 - 0.5
    X = np.column_stack([np.ones(len(a)), a, b, a * b])
    sd = np.array([1.0, 0.6, 0.6, 0.8])
    covariance = np.outer(sd, sd) * (0.3 + 0.7 * np.eye(4))
    effects = (
        np.array([2.0, 0.5, 0.3, 0.2])
        + rng.multivariate_normal(np.zeros(4), covariance, 60, method="cholesky")[subject]
        + rng.multivariate_normal(np.zeros(4), covariance, 32, method="cholesky")[item]
    )
    y = (X * effects).sum(axis=1) + rng.normal(size=len(X))
    factors = {"subject": _factor(rng, subject), "item": _factor(rng, item)}
    return pd.DataFrame({"y": y, "a": a, "b": b, "ab": a * b, **factors})


def slopes(rng: Generator, shrink: int) -> pd.DataFrame:
    """1,000,000 rows in 100,000 groups, each with its own intercept and slope."""
    group = rng.integers(100_000 // shrink, size=1_000_000 // shrink)
    frame = _with_intercepts(rng, group=group)
    return frame.assign(y=frame.y + frame.x * _effects(rng, group, sd=0.5))


def nested(rng: Generator, shrink: int) -> pd.DataFrame:
    """1,000,000 rows in 100,000 groups, within 10,000, within 1,000."""
    inner = rng.integers(100_000 // shrink, size=1_000_000 // shrink)
    return _with_intercepts(rng, inner=inner, middle=inner // 10, outer=inner // 100)


def crossed(rng: Generator, shrink: int) -> pd.DataFrame:
    """1,000,000 rows that pair 6,000 raters with 4,000 items at random."""
    n = 1_000_000 // shrink
    rater, item = rng.integers(6_000 // shrink, size=n), rng.integers(4_000 // shrink, size=n)
    return _with_intercepts(rng, rater=rater, item=item)


def pupils(rng: Generator, shrink: int) -> pd.DataFrame:
    """100,000 pupils over four years, in 1,000 schools of 20 teachers.

    Each year a pupil draws a teacher of their school. One pupil in fifty moves half-way, to one
    of the next five schools.
    """
    n_pupils, n_schools = 100_000 // shrink, 1_000 // shrink
    pupil, year = np.divmod(np.arange(4 * n_pupils), 4)
    move = (rng.random(n_pupils) < 0.02) * rng.integers(1, 6, size=n_pupils)
    school = (pupil + move[pupil] * (year >= 2)) % n_schools
    teacher = 20 * school + rng.integers(20, size=len(pupil))
    return _with_intercepts(rng, pupil=pupil, teacher=teacher, school=school)


def discrete(rng: Generator, shrink: int) -> pd.DataFrame:
    """100,000 Poisson and Bernoulli responses in 5,000 groups."""
    group = rng.integers(5_000 // shrink, size=100_000 // shrink)
    x = rng.normal(size=len(group))
    eta = 0.3 + 0.4 * x + _effects(rng, group, sd=0.7)
    count, success = rng.poisson(np.exp(eta)), rng.binomial(1, 1 / (1 + np.exp(-eta)))
    return pd.DataFrame({"count": count, "success": success, "x": x, "group": _factor(rng, group)})


def responses(rng: Generator, shrink: int) -> pd.DataFrame:
    """1,000,000 responses of each non-Gaussian family, with many ways to group them.

    `four`, `twenty` and `hundred` are nested groups of those sizes. 50 items cross them, and so
    do raters with ten rows each.
    """
    n = 1_000_000 // shrink
    row, x, t = np.arange(n), rng.normal(size=n), rng.random((3, n))
    sizes = {"four": 4, "twenty": 20, "hundred": 100}
    groups = {name: row // size for name, size in sizes.items()}
    groups |= {"item": rng.integers(50, size=n), "rater": rng.integers(n // 10, size=n)}
    eta = sum(_effects(rng, codes, sd=0.45) for codes in groups.values())
    eta += 0.3 + (0.4 + _effects(rng, groups["hundred"], sd=0.4)) * x + np.sin(5 * t).sum(0) / 3
    mu, chance = np.exp(eta), 1 / (1 + np.exp(-eta))
    columns = {
        "success": rng.binomial(1, chance),
        "of_ten": rng.binomial(10, chance),
        "count": rng.poisson(mu),
        "clumped": rng.poisson(rng.gamma(1.5, mu / 1.5)),
        "amount": rng.gamma(3, mu / 3),
    }
    groups["site"] = rng.integers(30, size=n)
    factors = {name: _factor(rng, codes) for name, codes in groups.items()}
    return pd.DataFrame(columns | factors).assign(x=x, t1=t[0], t2=t[1], t3=t[2])


def thousand(rng: Generator, _shrink: int) -> pd.DataFrame:
    """1,000 rows in 50 groups."""
    return _with_intercepts(rng, group=rng.integers(50, size=1_000))


def wide_500(rng: Generator, shrink: int) -> pd.DataFrame:
    """100,000 rows in 2,000 groups, with a fixed factor of 500 levels."""
    return _wide(rng, shrink, 100_000, 2_000, covariates=1, f=500).rename(columns={"x1": "x"})


def wide_2000(rng: Generator, shrink: int) -> pd.DataFrame:
    """200,000 rows in 5,000 groups, with 10 covariates and factors of 1,500 and 491 levels."""
    return _wide(rng, shrink, 200_000, 5_000, covariates=10, f1=1_500, f2=491)


def dummies_300(rng: Generator, shrink: int) -> pd.DataFrame:
    """20,000 rows in 400 groups, with a fixed factor of 300 levels."""
    return _wide(rng, shrink, 20_000, 400, covariates=0, f=300)


def dense_300(rng: Generator, shrink: int) -> pd.DataFrame:
    """20,000 rows in 400 groups, with 299 covariates."""
    return _wide(rng, shrink, 20_000, 400, covariates=299)


def crossed_2k(rng: Generator, shrink: int) -> pd.DataFrame:
    """200,000 rows that pair 2,000 raters with 2,000 items at random, with 10 covariates."""
    return _paired(rng, shrink, 200_000, covariates=10, rater=2_000, item=2_000)


def crossed_10k(rng: Generator, shrink: int) -> pd.DataFrame:
    """200,000 rows that pair 10,000 raters with 10,000 items at random."""
    return _paired(rng, shrink, 200_000, covariates=1, rater=10_000, item=10_000)


def crossed_50k(rng: Generator, shrink: int) -> pd.DataFrame:
    """1,000,000 rows that pair 50,000 raters with 50,000 items at random."""
    return _paired(rng, shrink, 1_000_000, covariates=1, rater=50_000, item=50_000)


def crossed_500k(rng: Generator, shrink: int) -> pd.DataFrame:
    """10,000,000 rows that pair 500,000 raters with 200,000 items at random."""
    return _paired(rng, shrink, 10_000_000, covariates=1, rater=500_000, item=200_000)


def ratings(rng: Generator, shrink: int) -> pd.DataFrame:
    """1,000,000 ratings by up to 50,000 raters of up to 20,000 items, of log-normal activity.

    As in real ratings, about half of the levels have ten rows or fewer, and a few have thousands.
    """

    def draw(levels: int, sigma: float) -> Codes:
        activity = rng.lognormal(sigma=sigma, size=levels // shrink)
        return rng.choice(len(activity), size=1_000_000 // shrink, p=activity / activity.sum())

    return _with_covariates(rng, 1, {"rater": draw(50_000, 1.4), "item": draw(20_000, 1.8)})


def _wide(
    rng: Generator, shrink: int, rows: int, groups: int, covariates: int, **fixed_levels: int
) -> pd.DataFrame:
    levels = {name: max(k // shrink, FEWEST_FIXED_LEVELS) for name, k in fixed_levels.items()}
    levels["g"] = groups // shrink
    groupings = {name: rng.integers(k, size=rows // shrink) for name, k in levels.items()}
    return _with_covariates(rng, covariates, groupings)


def _paired(rng: Generator, shrink: int, rows: int, covariates: int, **levels: int) -> pd.DataFrame:
    groupings = {name: rng.integers(k // shrink, size=rows // shrink) for name, k in levels.items()}
    return _with_covariates(rng, covariates, groupings)


def _with_covariates(rng: Generator, count: int, groupings: dict[str, Codes]) -> pd.DataFrame:
    """A Gaussian `y` and a Bernoulli `success`. Together, `x1`, `x2`, ... have an SD of 0.5."""
    eta = 0.3 + np.sum([_effects(rng, codes, sd=0.7) for codes in groupings.values()], axis=0)
    covariates = {f"x{j + 1}": rng.normal(size=len(eta)) for j in range(count)}
    eta += sum(0.5 / np.sqrt(count) * x for x in covariates.values())
    outcomes = {"y": rng.normal(eta), "success": rng.binomial(1, 1 / (1 + np.exp(-eta)))}
    factors = {name: _factor(rng, codes) for name, codes in groupings.items()}
    return pd.DataFrame(outcomes | covariates | factors)


def _with_intercepts(rng: Generator, **groupings: Codes) -> pd.DataFrame:
    intercept = np.sum([_effects(rng, codes, sd=0.7) for codes in groupings.values()], axis=0)
    x, noise = rng.normal(size=(2, len(intercept)))
    factors = {name: _factor(rng, codes) for name, codes in groupings.items()}
    return pd.DataFrame({"y": 1 + intercept + 0.5 * x + noise, "x": x, **factors})


def trial(rng: Generator, shrink: int) -> pd.DataFrame:
    """1,000 subjects in two arms at 10 visits. A third drop out, and one visit in 20 is missed."""
    subjects, t = 1000 // shrink, np.arange(10)
    subject, visit = np.divmod(np.arange(10 * subjects), 10)
    C = 0.4 + 0.6 * 0.7 ** np.abs(t[:, None] - t)
    noise = rng.normal(size=(subjects, 10)) @ np.linalg.cholesky(C).T * (1 + t / 10)
    base, arm = rng.normal(size=subjects)[subject], subject % 2
    y = base / 2 + arm * visit / 10 + noise.ravel()
    day = 14 * visit + rng.integers(-3, 4, size=visit.size)
    frame = pd.DataFrame({"y": y, "base": base, "arm": arm, "visit": visit + 1, "day": day})
    stays = (visit <= rng.integers(27, size=subjects)[subject]) & (rng.random(visit.size) > 0.05)
    return frame.assign(id=_factor(rng, subject))[stays]


def field(rng: Generator, _shrink: int) -> pd.DataFrame:
    """500 plots at random places, with an exponential correlation."""
    places, x = rng.uniform(0, 20, (500, 2)), rng.normal(size=500)
    C = np.exp(-np.linalg.norm(places[:, None] - places, axis=2) / 2)
    y = x + np.linalg.cholesky(C) @ rng.normal(size=500)
    return pd.DataFrame({"y": y, "x": x, "east": places[:, 0], "north": places[:, 1]})


def panel(rng: Generator, shrink: int) -> pd.DataFrame:
    """1,000,000 rows in series of 20, with an intercept each and AR(1) residuals."""
    row = np.arange(1_000_000 // shrink)
    (group, t), x = np.divmod(row, 20), rng.normal(size=row.size)
    root = np.linalg.cholesky(0.5 ** np.abs(t[:20, None] - t[:20]))
    noise = (rng.normal(size=(row.size // 20, 20)) @ root.T).ravel()
    y = x + _effects(rng, group, sd=1.0) + noise
    return pd.DataFrame({"y": y, "x": x, "t": t, "row": row, "id": _factor(rng, group)})


def _effects(rng: Generator, codes: Codes, sd: float) -> NDArray[np.float64]:
    return rng.normal(scale=sd, size=int(codes.max()) + 1)[codes]


def _factor(rng: Generator, codes: Codes) -> "pd.Categorical[int]":
    """Label the groups in random order, so that the labels do not give the structure away."""
    return pd.Categorical(rng.permutation(int(codes.max()) + 1)[codes])


DESIGNS: dict[str, Callable[[Generator, int], pd.DataFrame]] = {
    design.__name__: design
    for design in (
        *(maximal, slopes, nested, crossed, pupils, discrete, responses, thousand),
        *(wide_500, wide_2000, dummies_300, dense_300, trial, field, panel),
        *(crossed_2k, crossed_10k, crossed_50k, crossed_500k, ratings),
    )
}
