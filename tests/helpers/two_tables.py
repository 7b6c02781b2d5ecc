"""Seeded studies with a known number of real pairs, for the false alarms and power of
`correlate`."""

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


def design(seed, effect=0.0, *, n=40, p=300, m=5, real=0, **kinds):
    """X, Y and the options of one study. Beyond its `real` pairs, it has one of this `effect`."""
    rng, rank = np.random.default_rng([seed, 1]), np.arange(n)
    (X, Y), options = study(seed, n, p, m, 0 if "classes" in kinds else real), {}
    cause, sign = rng.normal(size=(n, 1)), np.ones((n, 1))
    if kinds.get("by"):
        options["by"], sign = rank % 2, 1 - 2.0 * (rank[:, None] % 2)
        X, Y = X * (1.25 + sign / 4) + 3 * sign, Y + sign
    if kinds.get("skewed"):
        Y = np.exp(Y / 1.5)
    if "classes" in kinds:
        codes = np.searchsorted(np.cumsum(kinds["classes"]) * n, rank, side="right")
        X = X + real * 2 * (codes == 0)[:, None] * rng.normal(size=p) if real else X
        X, cause = (
            X * np.where(codes == 0, kinds.get("noisier", 1), 1)[:, None],
            (codes[:, None] == 1) * 2.0,
        )
        Y = np.array(list("abc"))[codes]
    else:
        Y = Y + min(3 * effect, 1) * cause * sign * rng.normal(size=m)
    X = X + effect * cause * rng.normal(size=p)
    if kinds.get("spreads"):
        spread = np.exp(0.3 * rng.normal(size=(n, 1)))
        X, Y = X * spread, Y * spread
    if q := kinds.get("confounds"):
        options["confounds"] = Z = rng.normal(size=(n, q))
        X = X + Z @ rng.normal(size=(q, p))
        Y = Y if "classes" in kinds else Y + Z @ rng.normal(size=(q, m))
    if kinds.get("replicates") or kinds.get("conditions"):
        samples = np.repeat(rank, 2 if kinds.get("conditions") else rng.integers(1, 5, n))
        options = {name: values[samples] for name, values in options.items()} | {"groups": samples}
        X, Y = (
            a[samples]
            if a.ndim == 1
            else a[samples] + 0.3 * rng.normal(size=(len(samples), a.shape[1]))
            for a in (X, Y)
        )
        if kinds.get("conditions"):
            is_after = np.arange(2 * n) % 2
            X, Y = (
                X + effect / 3 * is_after[:, None] * rng.normal(size=p),
                np.array(["before", "after"])[is_after],
            )
    return X, Y, options


PATIENTS = {"classes": (0.25, 0.75), "noisier": 1.2, "p": 1000}
CASES = {
    "Plain noise": {},
    "A skewed Y": {"skewed": True},
    "10 patients who are 20% noisier than 30 controls": PATIENTS,
    "The same, twice as noisy": PATIENTS | {"noisier": 2},
    "30 patients who are 20% noisier than 10 controls": PATIENTS | {"classes": (0.75, 0.25)},
    "Three classes, one of them noisier": PATIENTS | {"classes": (0.2, 0.3, 0.5)},
    "A spread for each sample": {"spreads": True},
    "Five confounds": {"confounds": 5},
    "The second pair, when one is real": {"real": 1},
    "The same, of three classes": {"real": 1, "classes": (0.33, 0.33, 0.34), "p": 1000},
    "Replicates": {"replicates": True, "n": 20},
    "Two conditions in each subject": {"conditions": True, "n": 20},
    "`by`": {"by": True},
    "`by`, three confounds": {"by": True, "confounds": 3},
    "`by`, three confounds, replicates": {"by": True, "confounds": 3, "replicates": True},
    "`by`, two conditions": {"by": True, "conditions": True, "n": 20},
    "12 subjects": {"n": 12},
    "12 subjects, in two classes of unequal spread": PATIENTS | {"n": 12, "classes": (0.5, 0.5)},
    "12 subjects, two confounds": {"n": 12, "confounds": 2},
    "12 subjects, two confounds, replicates": {"n": 12, "confounds": 2, "replicates": True},
    "12 subjects, `by`": {"n": 12, "by": True},
    "12 subjects, `by`, replicates": {"n": 12, "by": True, "replicates": True},
    "12 subjects, `by`, one confound, replicates": {
        "n": 12,
        "by": True,
        "confounds": 1,
        "replicates": True,
    },
    "12 subjects, `by`, two conditions": {"n": 12, "by": True, "conditions": True},
}


def significant(case, studies, effect=0.0):
    """The shares of p ≤ 0.05, by the stepwise and by the rotated test."""
    pair, outcomes = CASES[case].get("real", 0), []
    for seed in range(studies):
        X, Y, options = design(seed, effect, **CASES[case])
        options |= {"n_permutations": 99, "n_resamples": 0, "cv": None, "rng": seed + studies}
        found = pls.correlate(X, Y, pair + 1, **options)
        outcomes.append([found.p_values[pair] <= 0.05, found.rotated_p_values[pair] <= 0.05])
    return np.mean(outcomes, axis=0)


def excluded_zeros(case, studies):
    """The share of the first pair's 95% intervals that exclude 0."""
    shares = []
    for seed in range(studies):
        X, Y, options = design(seed, **CASES[case])
        found = pls.correlate(X, Y, 1, n_permutations=0, n_resamples=200, **options)
        low, high = found.y_correlation_interval()
        shares.append(np.mean((low > 0) | (high < 0)))
    return np.mean(shares)
