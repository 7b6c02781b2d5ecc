"""A call of every public function and method that computes, for tests that must cover them all."""

import inspect

import numpy as np

import arraypls as pls
from arraypls import diagnostics, textbook
from arraypls.sklearn import (
    IntervalSelector,
    LocalPLSRegressor,
    PLSClassifier,
    PLSClassifierCV,
    PLSRegressor,
    PLSRegressorCV,
)
from support import simulate


def all_calls(put):
    """From each public name to a function that calls it, on arrays that `put` has placed."""
    X, Y = map(put, simulate(20, 6, 2))
    T, labels = put(np.ones((3, 2))), simulate(20, 6, 2)[0][:, 0].argsort().argsort() // 5
    model, batch = pls.fit(X, Y, 2), pls.fit(*map(put, simulate(20, 6, 2, (2,))), 2)
    folds = [pls.Moments().update(*map(put, simulate(20, 6, 2, seed=k))) for k in range(2)]
    result, paper = pls.cross_validate(X, Y, 2, cv=4), textbook.nipals(X, Y, 2)
    jackknife, bootstrap = pls.jackknife(X, Y, 2), pls.bootstrap(X, Y, 2, n_resamples=5, rng=0)
    estimator = PLSRegressor().fit(X, Y)
    calibration, local = pls.calibrate(X, Y, 2, cv=4), pls.fit_local(X, Y, 2, n_neighbors=8)
    gaps = put(np.where(np.eye(20, 6), np.nan, simulate(20, 6, 2)[0]))
    one = pls.fit(X, y := put(simulate(20, 6, 2)[1][:, 0]), 2)
    rotated, nearby = diagnostics.orthogonalize(one), LocalPLSRegressor().fit(X, y)
    classifier = PLSClassifier().fit(X, labels)
    keyed, keys = pls.calibrate_by(X, Y, 1, by=labels // 2, cv=3), labels // 2
    windows, coefficients = pls.fit_windows(X, Y, 2, window=10), pls.fit_coefficients(X, Y, 2)
    pairs = pls.correlate(X, Y, n_permutations=3, n_resamples=3)
    calls = {
        "correlate": lambda: pls.correlate(
            X, Y, n_permutations=3, n_resamples=3, groups=np.arange(20) // 2
        ),
        "Correlation.transform": lambda: pairs.transform(X, Y),
        "Correlation.summary": pairs.summary,
        "Correlation.y_correlation_interval": pairs.y_correlation_interval,
        "fit_by": lambda: pls.fit_by(X, Y, 2, by=keys)[0],
        "calibrate_by": lambda: pls.calibrate_by(X, Y, 1, by=keys, cv=3)[0],
        "KeyedModels.predict": lambda: keyed.predict(X, keys),
        "KeyedModels.assess": lambda: keyed.assess(X, keys),
        "KeyedModels.evaluate": lambda: keyed.evaluate(X, Y, keys),
        "KeyedModels.items": lambda: list(keyed.items()),
        "concat": lambda: [pls.concat([part, part]) for part in (batch, keyed)],
        "pearson_r": lambda: diagnostics.pearson_r(model, X, Y),
        "Windows.__getitem__": lambda: pls.fit_windows(X, Y, 2, by=np.arange(20) % 2)[1],
        "KeyedModels.to": lambda: keyed.to(dtype="float32").to(np),
        "fit_windows": lambda: pls.fit_windows(X, Y, 2, forgetting=0.9),
        "Windows.best_n_components": windows.best_n_components,
        "fit_coefficients": lambda: pls.fit_coefficients(X, Y, 2),
        "Coefficients.predict": lambda: coefficients.predict(X),
        "Coefficients.to": lambda: coefficients.to(dtype="float32").to(np),
        "calibrate": lambda: pls.calibrate(gaps, Y, 2, cv=4, nan_policy="impute"),
        "Calibration.assess": lambda: calibration.assess(X),
        "Calibration.predict": lambda: calibration.predict(gaps, nan_policy="propagate"),
        "Calibration.rmsecv": lambda: (calibration.n_components, calibration.rmsecv),
        "Calibration.evaluate": lambda: calibration.evaluate(X, Y),
        "OrthogonalModel.summary": rotated.summary,
        "Calibration.summary": calibration.summary,
        "Calibration.to": lambda: calibration.to(dtype="float32").to(np),
        "select_intervals": lambda: pls.select_intervals(X, Y, 2, intervals=2, cv=4),
        "select_sparse": lambda: pls.select_sparse(X, y, 2, candidates=[2, 3], cv=4),
        "nested_cross_validate": lambda: pls.nested_cross_validate(X, Y, 2, cv=2, inner_cv=2),
        "NestedCrossValidation.summary": pls.nested_cross_validate(
            X, y, 1, cv=2, inner_cv=2
        ).summary,
        "fit_local": lambda: pls.fit_local(gaps, Y, 2, nan_policy="omit"),
        "LocalModel.predict": lambda: local.predict(X),
        "LocalModel.predict_path": lambda: local.predict_path(X),
        "LocalModel.neighbors": lambda: local.neighbors(X),
        "Model.impute": lambda: model.impute(gaps),
        "Model.summary": model.summary,
        "OrthogonalModel.transform": lambda: rotated.transform(X),
        "IntervalSelector.fit": lambda: IntervalSelector(2, intervals=2, cv=4).fit(X, Y),
        "LocalPLSRegressor.fit": lambda: LocalPLSRegressor().fit(X, y),
        "LocalPLSRegressor.predict": lambda: nearby.predict(X),
        "LocalPLSRegressor.score": lambda: nearby.score(X, y),
        "PLSClassifier.fit": lambda: PLSClassifier().fit(X, labels),
        "PLSClassifierCV.fit": lambda: PLSClassifierCV(2).fit(X, labels),
        "PLSClassifier.coef_": lambda: classifier.coef_,
        "PLSClassifier.score": lambda: classifier.score(X, labels),
        "fit": lambda: pls.fit(X, Y, 2),
        "cross_validate": lambda: pls.cross_validate(X, Y, 2, cv=4, repeats=2),
        "cross_validate_moments": lambda: pls.cross_validate_moments(folds, 2),
        "jackknife": lambda: pls.jackknife(X, Y, 2),
        "bootstrap": lambda: pls.bootstrap(X, Y, 2, n_resamples=5, rng=0),
        "permutation_test": lambda: pls.permutation_test(X, Y, 2, n_permutations=3, cv=labels),
        "plsregress": lambda: pls.plsregress(X, Y, 2, cv=4),
        "nipals": lambda: textbook.nipals(X, Y, 2),
        "NipalsResult.predict": lambda: paper.predict(X),
        "Bootstrap.interval": bootstrap.interval,
        "Jackknife.p_value": lambda: jackknife.p_value,
        "CrossValidation.best_n_components": lambda: result.best_n_components("randomization"),
        "Moments.update": lambda: pls.Moments().update(X, Y),
        "Moments.fit": lambda: (folds[0] + folds[1]).fit(2),
        "Model.inverse_transform": lambda: model.inverse_transform(T),
        "Model.truncate": lambda: batch[0].truncate(1),
        "Model.to": lambda: model.to(dtype="float32").to(np),
        "PLSRegressor.fit": lambda: PLSRegressor().fit(X, Y),
        "PLSRegressorCV.fit": lambda: PLSRegressorCV(2).fit(X, Y),
        "PLSRegressor.predict": lambda: estimator.predict(X),
        "PLSRegressor.score": lambda: estimator.score(X, Y),
        "PLSRegressor.transform": lambda: estimator.transform(X, Y),
        "PLSRegressor.inverse_transform": lambda: estimator.inverse_transform(T, T),
    }
    results = [result, jackknife, bootstrap, windows, pairs, calibration.held_out]
    results += [calibration.assess(X), calibration.evaluate(X, Y)]
    makers = ("select_intervals", "select_sparse", "nested_cross_validate", "permutation_test")
    for item in results + [calls[name]() for name in makers]:
        calls[f"{type(item).__name__}.to"] = lambda item=item: item.to(dtype="float32").to(np)
    calls["PLSClassifier.summary"] = classifier.summary
    for name, member in vars(pls.Model).items():
        if isinstance(member, property):
            calls[f"Model.{name}"] = lambda name=name: getattr(model, name)
    for name in ("predict", "predict_path", "transform"):
        calls[f"Model.{name}"] = lambda name=name: getattr(batch, name)(X)
    for name in ("predict", "predict_proba", "predict_log_proba", "decision_function", "transform"):
        calls[f"PLSClassifier.{name}"] = lambda name=name: getattr(classifier, name)(X)
    given = {"model": model, "X": X, "X_train": X, "Y": Y}
    for name in diagnostics.__all__:
        if inspect.isfunction(function := getattr(diagnostics, name)):
            arguments = [
                given[key] for key in inspect.signature(function).parameters if key in given
            ]
            calls[name] = lambda function=function, arguments=arguments: function(*arguments)
    tall = pls.fit(*map(put, simulate(80, 6, 2)), 2)
    return calls | {
        "orthogonalize": lambda: diagnostics.orthogonalize(one),
        "prediction_interval": lambda: diagnostics.prediction_interval(tall, X),
    }
