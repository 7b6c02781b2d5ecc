"""PLS by explicit deflation in extended precision: slow, plain, and independent of the package."""

import hashlib
import pickle

import numpy as np

HAS_EXTENDED_PRECISION = np.finfo(np.longdouble).eps < 1e-18
_KNOWN = {}


def _dominant(S):
    power = S.T @ S
    for _ in range(60):
        power = power / np.trace(power)
        power = power @ power
        if 1 - np.trace(power) < 1e-18:  # Only the leading eigenvalue is left.
            break
    return S @ power[:, np.argmax(np.diag(power))]


def coefficients(X, Y, n_components, method="nipals", scale=False):
    """The (p, m) slopes in original units. They are kept, since many cases share their data."""
    problem = X, Y, n_components, method, scale
    if (key := hashlib.sha1(pickle.dumps(problem)).digest()) not in _KNOWN:
        _KNOWN[key] = _coefficients(*problem)
    return _KNOWN[key].copy()


def _coefficients(X, Y, n_components, method, scale):
    E, F = (np.array(a, dtype=np.longdouble).reshape(len(a), -1) for a in (X, Y))
    for _ in range(2):
        E, F = E - E.mean(axis=0), F - F.mean(axis=0)
    x_scale, y_scale = (a.std(axis=0, ddof=1) if scale else np.ones(a.shape[1]) for a in (E, F))
    E, F = E / x_scale, F / y_scale
    rotations, loadings, basis = [], [], []
    slopes = np.zeros((E.shape[1], F.shape[1]), np.longdouble)
    for _ in range(n_components):
        S = E.T @ F
        for v in 2 * basis:
            S = S - np.outer(v, v @ S)
        w = _dominant(S)
        t = E @ w
        r = w - sum(earlier * (p @ w) for earlier, p in zip(rotations, loadings, strict=True))
        t, r = t / np.sqrt(t @ t), r / np.sqrt(t @ t)
        p, q = E.T @ t, F.T @ t
        E, F = E - np.outer(t, p), F - np.outer(t, q)
        rotations.append(r)
        loadings.append(p)
        slopes += np.outer(r, q)
        if method == "simpls":
            for v in 2 * basis:
                p = p - v * (v @ p)
            basis.append(p / np.sqrt(p @ p))
    return (slopes * y_scale / x_scale[:, None]).astype(float)


def sparse_pls(X, Y, keep_x):
    """The coefficients of sparse PLS, by explicit deflation."""
    E, F, parts = X - X.mean(axis=0), Y - Y.mean(axis=0), []
    for count in keep_x:
        S = E.T @ F
        c = np.linalg.svd(S)[2][0]
        for _ in range(300):
            sizes = abs(S @ c)
            w = np.sign(S @ c) * np.maximum(sizes - np.sort(np.r_[0, sizes])[-count - 1], 0)
            c = S.T @ w / np.linalg.norm(S.T @ w)
        t = E @ w
        p, q = E.T @ t / (t @ t), F.T @ t / (t @ t)
        E, F = E - np.outer(t, p), F - np.outer(t, q)
        parts.append((w, p, q))
    W, P, Q = (np.array(part) for part in zip(*parts, strict=True))
    return W.T @ np.linalg.solve(P @ W.T, Q)
