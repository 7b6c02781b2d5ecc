"""Seeded studies with a known number of real pairs, for the false alarms of `correlate`."""

import numpy as np

import arraypls as pls


def study(seed, n, p, m, real=0):
    """Each table also has factors of its own, which relate to nothing."""
    rng = np.random.default_rng(seed)
    shared = rng.normal(size=(n, real))
    return [
        shared @ rng.normal(size=(real, width))
        + 0.5 * rng.normal(size=(n, 2)) @ rng.normal(size=(2, width))
        + rng.normal(size=(n, width))
        for width in (p, m)
    ]


def replicated(seed, n, p, m):
    """One to four noisy copies of each of n unrelated samples, and each row's sample."""
    rng = np.random.default_rng([seed, 1])
    samples = np.repeat(np.arange(n), rng.integers(1, 5, n))
    tables = [a[samples] for a in study(seed, n, p, m)]
    return *[a + 0.3 * rng.normal(size=a.shape) for a in tables], samples


def classes(seed, n, p):
    return study(seed, n, p, 1)[0], np.array(list("aaabbc"))[np.arange(n) % 6]


CASES = {
    "The first pair, on noise": (lambda seed: (*study(seed, 40, 75, 8), None), 0),
    "The same, with three classes": (lambda seed: (*classes(seed, 42, 75), None), 0),
    "The second pair, when one is real": (lambda seed: (*study(seed, 40, 75, 8, 1), None), 1),
    "Replicates of noise, with `groups`": (lambda seed: replicated(seed, 20, 75, 8), 0),
    "The same without `groups`": (lambda seed: (*replicated(seed, 20, 75, 8)[:2], None), 0),
}


def false_alarms(case, draws):
    """The shares of p ≤ 0.05, by the stepwise and by the rotated test."""
    make, pair = CASES[case]
    alarms = []
    for seed in range(draws):
        X, Y, groups = make(seed)
        options = {"n_permutations": 99, "n_resamples": 0, "cv": None, "rng": seed + draws}
        found = pls.correlate(X, Y, pair + 1, groups=groups, **options)
        alarms.append([found.p_values[pair] <= 0.05, found.rotated_p_values[pair] <= 0.05])
    return np.mean(alarms, axis=0)
