"""nlme's recorded fits, and residual structures by dense algebra."""

from functools import cache

import numpy as np
import pandas as pd
from records import read_record
from scipy import linalg, signal

import mixedcaic as mc
from lmm.model import fit_of

RECORD = read_record("residuals")
MODELS = RECORD["models"]


def frame_of(name):
    if name in RECORD["data"]:
        return pd.DataFrame(RECORD["data"][name])
    frame = mc.load_dataset(name)
    if name == "Ovary":
        frame["step"] = frame.groupby("Mare", observed=True).cumcount()
    return frame


@cache
def fitted(name):
    return mc.fit_lmer(data=frame_of(MODELS[name]["data"]), **MODELS[name]["arguments"])


def trace_by_differences(model, step=1e-3):
    """tr(dy_hat / dy), from two refits for each row."""
    fit, total = fit_of(model), 0.0
    y, rows = fit.observed.y, np.flatnonzero(fit.observed.weights)
    for i, change in zip(rows, step * np.eye(y.size)[rows], strict=True):
        problems = (fit.problem.with_values(y + sign * change) for sign in (1, -1))
        up, down = (problem.solve(fit.point, effort="local").eta[i] for problem in problems)
        total += (up - down) / (2 * step)
    return total


def dense_correlation(structure, parameters, positions, groups):
    """C from the definitions. An ARMA process is summed from its response to an impulse."""
    positions = np.asarray(positions, float).reshape(len(groups), -1)
    d = np.linalg.norm(positions[:, None] - positions, axis=2)
    lags = np.rint(d).astype(int)
    if structure == "arma":
        ar, ma = (parameters.filter(regex=f"^{part}").to_numpy() for part in ("ar", "ma"))
        psi = signal.lfilter(np.append(1, ma), np.append(1, -ar), np.arange(3000) == 0)
        C = (np.correlate(psi, psi, "full")[psi.size - 1 :] / (psi @ psi))[lags]
    elif structure == "toep":
        C = np.array([parameters.get(f"rho_{lag}", 1.0) for lag in range(lags.max() + 1)])[lags]
    elif structure == "us":
        t = positions[:, 0].astype(int)
        C = np.array([[parameters.get(f"rho_{max(a, b)}.{min(a, b)}", 1.0) for a in t] for b in t])
    elif structure in ("exp", "gau"):
        C = np.exp(-((d / parameters["range"]) ** (2 if structure == "gau" else 1)))
    else:
        C = parameters["rho"] ** {"ar1": lags, "car1": d, "cs": 1 - np.eye(len(d))}[structure]
    return C * (np.asarray(groups)[:, None] == np.asarray(groups))


def dense_fit(model, y, R, used):
    """The criterion, beta's covariance and the hat matrix, given the residuals' covariance."""
    X, U, y = model.X[used], model.sigma * (model.Z @ model.Lambda).toarray()[used], y[used]
    inverse = linalg.inv(R + U @ U.T)
    covariance = linalg.inv(X.T @ inverse @ X)
    A = inverse - inverse @ X @ covariance @ X.T @ inverse
    criterion = y @ A @ y - np.linalg.slogdet(inverse / (2 * np.pi))[1]
    criterion -= model.reml * np.linalg.slogdet(2 * np.pi * covariance)[1]
    return criterion, covariance, np.eye(len(R)) - R @ A
