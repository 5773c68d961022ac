"""Plain dense calculations, with n by n matrices, that the fast code is held against."""

import numpy as np
from scipy import linalg, special, stats


def block_covariance(terms, covariances):
    """The covariance of all effects, from one matrix for each term."""
    blocks = [
        np.kron(np.eye(len(term.levels) * len(term.names) // len(matrix)), matrix)
        for term, matrix in zip(terms, covariances, strict=True)
    ]
    return linalg.block_diag(*blocks)


def dense_z(terms):
    """Z, from indicator columns."""
    return np.hstack(
        [
            (np.eye(len(t.levels))[t.codes][:, :, None] * t.values[:, None, :]).reshape(
                len(t.codes), -1
            )
            for t in terms
        ]
    )


def residual_maker(X, V):
    """The paper's A."""
    inverse = np.linalg.inv(V)
    return inverse - inverse @ X @ np.linalg.solve(X.T @ inverse @ X, X.T @ inverse)


def profiled_criterion(y, X, Z, D, w, reml):
    """Minus twice the (restricted) log-likelihood, with beta and sigma profiled out."""
    V = np.diag(1 / w) + Z @ D @ Z.T
    nu = len(y) - reml * X.shape[1]
    value = np.linalg.slogdet(V)[1] + nu * (
        1 + np.log(2 * np.pi * (y @ residual_maker(X, V) @ y) / nu)
    )
    return value + reml * np.linalg.slogdet(X.T @ np.linalg.solve(V, X))[1]


def greven_kneib(model, y, w, c):
    """The df of Greven and Kneib (2010), in the entries of each term's covariance."""
    terms, root = model._fit.problem.design.terms, np.sqrt(w)
    X, Z, y = model.X * root[:, None], dense_z(terms) * root[:, None], y * root
    Lambda, n = model.Lambda.toarray(), len(y)
    V = np.eye(n) + Z @ Lambda @ Lambda.T @ Z.T
    A = residual_maker(X, V)
    sizes = [1 if term.isotropic else len(term.names) for term in terms]
    W = []
    for index, k in enumerate(sizes):
        for a, b in zip(*np.tril_indices(k), strict=True):
            units = [np.zeros((size, size)) for size in sizes]
            units[index][a, b] = units[index][b, a] = 1
            W.append(Z @ block_covariance(terms, units) @ Z.T)
    e = A @ y
    t, nu = y @ e, n - model.reml * X.shape[1]
    P = A if model.reml else np.linalg.inv(V)
    We = np.array([matrix @ e for matrix in W])
    s, PW = We @ e, [P @ matrix for matrix in W]
    T = np.array([[np.sum(a * b.T) for a in PW] for b in PW])
    B = -t * T / (2 * nu) - np.outer(s, s) / (2 * t) + We @ A @ We.T
    G = We @ A - c * np.outer(s, e) / t
    return n - np.trace(A) + np.sum(np.linalg.solve(B, G) * (We @ A)) + 1


def laplace_deviance(family, y, w, fixed, U):
    """Minus twice the Laplace log-likelihood of a Poisson or logistic model."""
    u, identity = np.zeros(U.shape[1]), np.eye(U.shape[1])
    for step in range(60):
        eta = fixed + U @ u
        mu = np.exp(eta) if family == "poisson" else special.expit(eta)
        H = U.T * (w * (mu if family == "poisson" else mu * (1 - mu))) @ U + identity
        u = u + min(1, 0.05 * (step + 1)) * np.linalg.solve(H, U.T @ (w * (y - mu)) - u)
    if family == "poisson":
        loglik = w @ stats.poisson.logpmf(y, mu)
    else:
        loglik = stats.binom.logpmf(np.rint(w * y), w, mu).sum()
    return -2 * loglik + u @ u + np.linalg.slogdet(H)[1]


def central_differences(function, x, step=1e-5):
    """The gradient of a function of a vector."""
    steps = step * np.eye(len(x))
    return np.array([function(x + h) - function(x - h) for h in steps]) / (2 * step)


def covariances_near(problem, point, x):
    """Each term's covariance on the user's scale, after a step x in the optimiser's coordinates."""
    matrices = [np.diag(variance) for variance in point.variance]
    for step, (t, a, b) in zip(x, problem.random.blocks.coordinates, strict=False):
        matrices[t][a, b] = matrices[t][b, a] = matrices[t][a, b] + step
    axes = [
        T @ basis[: len(T)] for T, basis in zip(problem.random.transforms, point.basis, strict=True)
    ]
    return [Q @ matrix @ Q.T for Q, matrix in zip(axes, matrices, strict=True)]
