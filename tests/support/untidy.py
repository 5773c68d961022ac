"""Small designs with singular fits or unidentified parameters, and the df by its definition."""

import numpy as np
import pandas as pd


def divergence(model, y, step=1e-3):
    """1 + tr(dy_hat / dy), by central differences of fresh fits."""
    y = np.asarray(y, float)
    return 1 + sum(
        model.refit(y + h).fitted.iloc[i] - model.refit(y - h).fitted.iloc[i]
        for i, h in enumerate(step * np.eye(len(y)))
    ) / (2 * step)


def two_arms(seed):
    """Twenty groups, each wholly in one arm."""
    rng, g = np.random.default_rng(seed), np.arange(20).repeat(4)
    y = rng.normal(size=20)[g] + rng.normal(size=80)
    return pd.DataFrame({"g": g, "arm": np.where(g < 10, "a", "b"), "y": y})


def fan():
    """Lines whose intercepts and slopes are perfectly correlated."""
    rng = np.random.default_rng(0)
    g, x = np.arange(20).repeat(9), np.tile(np.arange(-4, 5.0), 20)
    y = 10 + x + rng.normal(size=20)[g] * (2.6 + x) + rng.normal(size=180)
    return pd.DataFrame({"g": g, "x": x, "y": y.round(2)})


def equal_cells():
    """Both levels of f have the same group effect."""
    rng, g = np.random.default_rng(3), np.arange(10).repeat(6)
    y = rng.normal(0, 2, 10)[g] + rng.normal(size=60)
    return pd.DataFrame({"g": g, "f": np.tile(["a", "b"], 30), "y": y})


def one_event():
    """Counts with a rare level that has a single event, in row 16."""
    rng, g = np.random.default_rng(1), np.arange(10).repeat(8)
    data = pd.DataFrame({"g": g, "h": np.where(np.arange(80) % 16 == 0, "rare", "usual")})
    data["y"] = rng.poisson(np.exp(rng.normal(0, 0.8, 10)[g]))
    data.loc[data.h == "rare", "y"] = [0, 1, 0, 0, 0]
    return data
