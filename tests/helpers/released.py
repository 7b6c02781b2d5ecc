"""The objects in tests/saved/<release>. That release made the files: never write them again.

For a new release, run this file on it with the name of a new folder.
"""

import datetime
import io
import pickle
import re
import sys
import warnings
from pathlib import Path

import numpy as np

import arraypls as pls
from arraypls import diagnostics, textbook

FOLDER = Path(__file__).parents[1] / "saved"
WINE = pls.datasets.wine()
# No random draws, so that a later NumPy makes the same data.
X = np.sin(np.arange(120.0).reshape(20, 6) ** 2) + np.arange(6)
Y = X[:, :2] - X[:, 2:4] + 0.3 * np.cos(np.arange(40.0).reshape(20, 2) ** 2)
WEIGHTS, LABELS = 1.0 + np.arange(20) % 3, np.arange(20) % 4
KEYS = [(site, datetime.datetime(2024, 1, 1)) for site in "ab" * 10]


def plain_objects():
    model = pls.fit(X, Y, 3, scale=True)
    return {
        "model": model,
        "batch": pls.fit(X.astype("float32"), Y.T[..., None], 2, method="simpls"),
        "moments": pls.Moments().update(X[:12], Y[:12]),
        "weighted_moments": pls.Moments().update(X[:12], Y[:12, 0], WEIGHTS[:12]),
        "empty_moments": pls.Moments(),
        "cross_validation": pls.cross_validate(X, Y.T[..., None], 3, cv=LABELS),
        "jackknife": pls.jackknife(X, Y, 2),
        "bootstrap": pls.bootstrap(X, Y, 2, n_resamples=9, rng=0),
        "permutation_test": pls.permutation_test(X, Y, 2, n_permutations=9, cv=LABELS, rng=0),
        "plsregress": pls.plsregress(X, Y, 2),
        "limits": diagnostics.outlier_limits(model, X, classical=True),
        "textbook": textbook.nipals(WINE.X, WINE.Y),
        "dataset": WINE,
        "warnings": [pls.RankWarning("a"), pls.AccuracyWarning("b")],
        "functions": [pls.fit, pls.load, pls.cross_validate, pls.jackknife, pls.bootstrap],
        "more_functions": [pls.permutation_test, pls.plsregress, diagnostics.vip, pls.Model],
    }


def with_gaps():
    return np.where(np.arange(120).reshape(20, 6) % 17 == 0, np.nan, X)


def calibration():
    options = {"scale": "pareto", "nan_policy": "impute", "feature_mask": np.arange(6) != 4}
    return pls.calibrate(with_gaps(), Y, 4, cv=LABELS, metadata={"instrument": "none"}, **options)


def preprocessed(**options):
    from sklearn.preprocessing import StandardScaler

    mistyped = Y[:, 0] + 100 * (np.arange(20) == 7)
    return pls.calibrate(X, mistyped, 6, cv=LABELS, preprocess=StandardScaler(), **options)


def keyed():
    return pls.calibrate_by(X, Y, 6, by=KEYS, cv="loo")


def coefficients():
    return pls.fit_coefficients(X, Y.T[..., None], 2, feature_mask=np.arange(6) != 4)


def correlation():
    return pls.correlate(
        X, Y, n_permutations=0, resamples=np.arange(20) * np.c_[2:5] % 20, cv=LABELS
    )


def estimators():
    from arraypls.sklearn import PLSRegressor, PLSRegressorCV

    return {"plain": PLSRegressor(3).fit(X, Y), "cv": PLSRegressorCV(4, cv=LABELS).fit(X, Y[:, 0])}


def torch_objects():
    import torch

    from arraypls.torch import PLSLayer

    x, y = torch.tensor(X), torch.tensor(Y)
    model = pls.fit(x, y, 3, scale=True)
    layer = PLSLayer.from_model(model)
    moments = pls.Moments().update(x[:12].float(), y[:12].float())
    return {"model": model, "layer": layer, "state_dict": layer.state_dict(), "moments": moments}


def jobs():
    """The kinds of object that 3222c56 added, and the answers that they gave there."""
    from arraypls.sklearn import IntervalSelector, LocalPLSRegressor, PLSClassifier, PLSClassifierCV

    gappy, classes = with_gaps(), np.array(["a", "b", "c"])[np.argsort(Y[:, 0]).argsort() // 7]
    filling = {"nan_policy": "impute"}
    objects = {
        "model_with_gaps": pls.fit(gappy, Y, 2, scale=True, **filling),
        "calibration": pls.calibrate(X, Y, 6, cv=LABELS),
        "calibration_with_gaps": calibration(),
        "local": pls.fit_local(X, Y, 2, n_neighbors=12, scale="pareto", method="simpls"),
        "selection": pls.select_intervals(X, Y, 2, intervals=3, cv=LABELS),
        "orthogonal": diagnostics.orthogonalize(pls.fit(X, Y[:, 0], 2)),
        "classifier": PLSClassifier(2, **filling).fit(X, classes),
        "classifier_cv": PLSClassifierCV(6, cv=LABELS, priors=[1, 2, 3], **filling).fit(X, classes),
        "local_regressor": LocalPLSRegressor(n_neighbors=12).fit(X, Y),
        "selector": IntervalSelector(2, intervals=3, cv=LABELS).fit(X, Y),
    }
    return {"objects": objects, "classes": classes, "answers": answers(objects)}


def answers(objects):
    gappy = with_gaps()
    found = objects["calibration"].assess(X), objects["calibration_with_gaps"].assess(gappy)
    return {
        "model_with_gaps": objects["model_with_gaps"].predict(gappy),
        "assessments": np.array([np.c_[a.low, a.high, a.t2, a.q, a.is_outlier] for a in found]),
        "local": objects["local"].predict_path(X),
        "selection": objects["selection"].rmse,
        "orthogonal": objects["orthogonal"].transform(X),
        "classifier": objects["classifier"].predict_proba(gappy),
        "classifier_cv": objects["classifier_cv"].predict_proba(gappy),
        "local_regressor": objects["local_regressor"].predict(X),
        "selector": objects["selector"].transform(X),
    }


def choices():
    """The kinds of object that a23123b added or changed, and what they said there."""
    from sklearn.preprocessing import StandardScaler

    from arraypls.sklearn import PLSClassifier

    mistyped, classes = Y[:, 0] + 100 * (np.arange(20) == 7), Y[:, 0] > np.median(Y[:, 0])
    with warnings.catch_warnings(action="ignore"):
        objects = {
            "suspects": pls.calibrate(X, mistyped, 4, cv=LABELS),
            "preprocessed": pls.calibrate(X, Y, 6, cv=LABELS, preprocess=StandardScaler()),
            "nested": pls.nested_cross_validate(X, Y, 3, cv=LABELS, inner_cv="loo"),
            "sparse": pls.select_sparse(X, Y, 2, candidates=[2, 4], cv=LABELS),
            "classifier": PLSClassifier(2).fit(X, classes),
        }
    objects["held_out"] = objects["suspects"].held_out
    objects["assessment"] = objects["suspects"].assess(X)
    objects["evaluation"] = objects["preprocessed"].evaluate(X, Y)
    return {"objects": objects, "words": words(objects)}


def words(objects):
    found = {name: str(objects[name].summary()) for name in ("suspects", "preprocessed", "nested")}
    found["predictions"] = objects["preprocessed"].predict(X).round(9).tolist()
    found["probabilities"] = objects["classifier"].predict_proba(X).round(9).tolist()
    found["stability"] = objects["sparse"].stability.tolist()
    found["evaluation"] = repr(objects["evaluation"])
    return found | {name: objects[name].to_frame().to_csv() for name in ("held_out", "assessment")}


def many():
    """The kinds of object that c3e45f6 added or changed, and what they said there."""
    mistyped = Y[:, 0] + 100 * (np.arange(20) == 7)
    zone = datetime.timezone(datetime.timedelta(hours=1))
    times = [datetime.datetime(2024, 1, 1, hour, tzinfo=zone) for hour in (10, 11) * 10]
    with warnings.catch_warnings(action="ignore"):
        objects = {
            "suspects": pls.calibrate(X, mistyped, 4, cv=LABELS),
            "keyed": pls.calibrate_by(X, mistyped, 3, by=KEYS, cv="loo"),
            "zoned": pls.fit_by(X, Y, 2, by=times),
            "coefficients": coefficients(),
            "correlation": pls.correlate(X, Y, n_permutations=9, n_resamples=9, cv=LABELS),
            "windows": pls.fit_windows(X, Y, 2, window=10, gap=1),
            "classes": pls.cross_validate(X, np.array(list("abcd"))[LABELS], 2, cv="loo"),
        }
    objects["held_out"] = objects["suspects"].held_out
    return {"objects": objects, "times": times, "figures": figures(objects, times)}


def figures(objects, times):
    found = [objects["suspects"].assess(X), objects["keyed"].assess(X, KEYS)]
    return {
        "assessments": np.array([np.c_[a.low, a.high, a.t2, a.q, a.is_outlier] for a in found]),
        "rmse": objects["suspects"].rmse,
        "summary": str(objects["suspects"].summary()),
        "rmsecv": np.array([objects["keyed"][key].rmsecv for key in KEYS[:2]]),
        "zoned": objects["zoned"].predict(X, times),
        "coefficients": objects["coefficients"].predict(X),
        "scores": np.array(objects["correlation"].transform(X, Y)),
        "interval": np.array(objects["correlation"].y_correlation_interval()),
        "pairs": str(objects["correlation"].summary()),
        "windows": objects["windows"].predictions[:, 11:],
        "classes": objects["classes"].balanced_accuracy,
        "is_suspect": objects["held_out"].is_suspect,
    }


def load(release, name):
    return pickle.loads((FOLDER / release / f"{name}.pickle").read_bytes())


def private_names(value):
    """What a pickle of the value would import from the package's private modules."""
    found = []

    class Watcher(pickle.Unpickler):
        def find_class(self, module, name):
            if module.startswith("arraypls") and "._" in f"{module}.{name}":
                found.append(f"{module}.{name}")
            return super().find_class(module, name)

    Watcher(io.BytesIO(pickle.dumps(value))).load()
    return found


if __name__ == "__main__":
    for make in (plain_objects, estimators, torch_objects, jobs, choices, many):
        with (FOLDER / sys.argv[1] / f"{make.__name__}.pickle").open("xb") as file:
            pickle.dump(make(), file, protocol=4)


def numbers_in(text):
    """A summary's words may change between releases. Its figures may not."""
    return re.findall(r"-?\d[\d.e+-]*", str(text))
