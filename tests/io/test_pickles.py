"""What users pickled with a release opens whole, and new pickles name nothing private."""

import dataclasses
import pickle
import re

import joblib
import numpy as np
import pytest
from sklearn.base import clone

import arraypls as pls
import released
from released import WEIGHTS, X, Y
from support import assert_close, assert_same_model

RELEASE = "22ecf99"
RELEASES = [RELEASE, "3222c56", "a23123b", "c3e45f6"]


@pytest.fixture(scope="module", params=RELEASES)
def old(request):
    return released.load(request.param, "plain_objects")


@pytest.fixture(scope="module")
def new():
    return released.plain_objects()


@pytest.mark.parametrize(("name", "tolerance"), [("model", 1e-9), ("batch", 1e-4)])
def test_models(old, new, name, tolerance):
    assert_same_model(old[name], new[name], tolerance)
    assert_close(old[name].predict(X), new[name].predict(X), tolerance)
    assert repr(old[name]) == repr(new[name])


def test_names_of_a_model():
    model = released.load(RELEASE, "named_models")["model"]
    assert (model.x_names[:2], model.y_names) == (("900", "902"), ("y",))


def test_streams_go_on(old):
    whole = old["moments"] + pls.Moments().update(X[12:], Y[12:])
    assert_same_model(whole.fit(3), pls.fit(X, Y, 3))
    weighted = old["weighted_moments"].update(X[12:], Y[12:, 0], WEIGHTS[12:])
    assert_same_model(weighted.fit(3), pls.fit(X, Y[:, 0], 3, sample_weight=WEIGHTS))
    assert old["empty_moments"].update(X, Y).n_rows == 20


@pytest.mark.parametrize(
    "name",
    ["cross_validation", "jackknife", "bootstrap", "permutation_test", "limits", "textbook"],
)
def test_fields_of_results(old, new, name):
    assert type(old[name]) is type(new[name])
    for field in dataclasses.fields(new[name]):
        expected = getattr(new[name], field.name)
        if field.name == "n_effective" and "n_effective" not in vars(old[name]):
            assert old[name].n_effective is None  # The first release did not record it.
        elif isinstance(expected, np.ndarray):
            assert_close(getattr(old[name], field.name), expected)


def test_methods_of_results(old, new):
    for rule in ("min", "one_se", "randomization"):
        first, second = (side["cross_validation"][1].best_n_components(rule) for side in (old, new))
        assert first == second
    assert_close(old["jackknife"].p_value, new["jackknife"].p_value)
    assert_close(old["bootstrap"].interval()[0], new["bootstrap"].interval()[0])
    assert_close(
        old["textbook"].predict(old["dataset"].X), new["textbook"].predict(released.WINE.X)
    )
    assert_close(old["plsregress"].stats.T2, new["plsregress"].stats.T2)


def test_functions_and_warnings(old, new):
    assert old["functions"] + old["more_functions"] == new["functions"] + new["more_functions"]
    assert [type(warning) for warning in old["warnings"]] == [pls.RankWarning, pls.AccuracyWarning]


# scikit-learn warns of any estimator that another of its versions pickled.
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("release", RELEASES)
def test_estimators(release):
    old, new = released.load(release, "estimators"), released.estimators()
    stored = joblib.load(released.FOLDER / RELEASE / "estimator.joblib")
    for first, second in [
        (old["plain"], new["plain"]),
        (old["cv"], new["cv"]),
        (stored, new["cv"]),
    ]:
        assert_close(first.predict(X), second.predict(X))
        assert_close(first.transform(X), second.transform(X))
        assert_close(first.fit(X, Y[:, 0]).coef_, second.fit(X, Y[:, 0]).coef_)
    assert released.private_names(new) == []


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_jobs_give_the_answers_that_they_gave():
    old = released.load("3222c56", "jobs")
    for objects in (old["objects"], pickle.loads(pickle.dumps(old["objects"]))):
        for name, answer in released.answers(objects).items():
            assert_close(answer, old["answers"][name])
    for name in ("classifier", "classifier_cv"):  # A refit takes the method that was stored.
        refit = clone(old["objects"][name]).fit(X, old["classes"])
        assert refit.rule == "fitted_lda"
        assert_close(refit.predict_proba(X), old["objects"][name].predict_proba(X))
    assert released.private_names(released.jobs()) == []


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_choices_say_what_they_said():
    pytest.importorskip("pandas")
    old = released.load("a23123b", "choices")
    for objects in (old["objects"], pickle.loads(pickle.dumps(old["objects"]))):
        found, expected = released.words(objects), dict(old["words"])
        # That release printed no intercept, and a bias of mere rounding.
        lines = [words.pop("evaluation").splitlines()[1].split() for words in (found, expected)]
        assert lines[0][:2] + lines[0][-4:] == lines[1][:2] + lines[1][-4:]
        # The table has since gained a last column, `is_dropped`.
        found["held_out"] = re.sub(",(is_dropped|False)$", "", found["held_out"], flags=re.M)
        assert released.numbers_in(found) == released.numbers_in(expected)
    assert released.private_names(released.choices()) == []


def test_many_models_give_the_figures_that_they_gave():
    old = released.load("c3e45f6", "many")
    for objects in (old["objects"], pickle.loads(pickle.dumps(old["objects"]))):
        for name, found in released.figures(objects, old["times"]).items():
            if isinstance(found, str):
                assert released.numbers_in(found) == released.numbers_in(old["figures"][name])
            else:
                assert_close(found, old["figures"][name])
    assert released.private_names(released.many()) == []


def test_new_pickles_name_only_what_is_public(new):
    assert released.private_names(new) == []
    assert released.private_names(pls._model.parts_of) != []
