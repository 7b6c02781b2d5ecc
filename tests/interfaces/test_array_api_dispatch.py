"""The estimators keep a library's arrays under scikit-learn's array API dispatch."""

import numpy as np
import pytest
import sklearn

from arraypls.sklearn import PLSClassifier, PLSClassifierCV, PLSRegressor, PLSRegressorCV
from support import assert_close, simulate

X, Y = simulate(12, 6, 2)


@pytest.mark.parametrize("kind", [PLSRegressor, PLSRegressorCV])
def test_arrays_stay_in_their_library(lib, kind):
    expected = kind(3).fit(X, Y)
    with sklearn.config_context(array_api_dispatch=True):
        estimator = kind(3).fit(lib(X), Y)
        results = estimator.predict(lib(X)), estimator.transform(lib(X)), estimator.y_scores_
        if lib.name != "jax":  # scikit-learn's own r2_score writes into its arrays.
            assert estimator.score(lib(X), lib(Y)) == pytest.approx(expected.score(X, Y))
    assert all(lib.owns(array) for array in results)
    for result, wanted in zip(
        results, (expected.predict(X), expected.transform(X), expected.y_scores_), strict=True
    ):
        assert_close(result, wanted)


@pytest.mark.filterwarnings("ignore:.*no separation")
@pytest.mark.parametrize("kind", [PLSClassifier, PLSClassifierCV])
def test_classifiers(lib, kind):
    labels, options = np.arange(12) % 2 + 5, {"cv": 3} if kind is PLSClassifierCV else {}
    expected = kind(3, **options).fit(X, labels)
    with sklearn.config_context(array_api_dispatch=True):
        classifier = kind(3, **options).fit(lib(X), lib(labels, "int64"))
        named = kind(3, **options).fit(lib(X), labels.astype(str))
        assert (named.predict(lib(X)) == expected.predict(X).astype(str)).all()
        for name in ("predict", "predict_proba", "decision_function", "transform"):
            result = getattr(classifier, name)(lib(X))
            assert lib.owns(result)
            assert_close(result, getattr(expected, name)(X))


@pytest.mark.filterwarnings("ignore:.*no separation")
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_probabilities_of_rows_with_gaps(lib, dtype):
    labels, new = np.arange(12) % 3, np.where(np.tri(12, 6, -8) > 0, np.nan, X)
    expected = PLSClassifier(3, nan_policy="omit").fit(X, labels).predict_proba(new)
    with sklearn.config_context(array_api_dispatch=True):
        classifier = PLSClassifier(3, nan_policy="omit").fit(lib(X, dtype), labels)
        found = classifier.predict_proba(lib(new, dtype))
    assert lib.owns(found)
    assert_close(found, expected, 1e-9 if dtype == "float64" else 1e-3)
