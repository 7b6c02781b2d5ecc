"""Draw the manual's figures into docs/figures: `nox -s figures`. The spectra are simulated."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import arraypls as pls
from arraypls import plot


def panels(rows, columns):
    figure = Figure(figsize=(4.6 * columns, 3.5 * rows), layout="constrained")
    return figure, figure.subplots(rows, columns).ravel()


def wine_figure():
    wine = pls.datasets.wine()
    model = pls.fit(wine.X, wine.Y, 3, scale=True)
    figure, axes = panels(1, 2)
    plot.biplot(model, wine.X, labels=wine.row_names, names=wine.x_names, ax=axes[0])
    plot.loadings(model, names=wine.x_names, ax=axes[1])
    return figure


def spectra_figure():
    spectra = pls.datasets.simulated_spectra(rng=0)
    X, y, wavelengths = spectra.X, spectra.Y[:, 0], np.array(spectra.x_names, float)
    result = pls.cross_validate(X, y, 12, rng=0)
    best = int(result.best_n_components("one_se"))
    model = pls.fit(X, y, best)
    interval = pls.bootstrap(X, y, best, rng=0).interval()
    figure, axes = panels(3, 2)
    plot.validation_curve(result, rule="one_se", ax=axes[0])
    plot.predicted(model, X, y, ax=axes[1])
    plot.coefficients(model, error=interval, wavelengths=wavelengths, ax=axes[2])
    plot.vip(model, wavelengths=wavelengths, ax=axes[3])
    plot.scores(model, X, color=y, ax=axes[4])
    plot.outliers(model, X, ax=axes[5])
    return figure


if __name__ == "__main__":
    for name, figure in (("wine", wine_figure()), ("spectra", spectra_figure())):
        figure.savefig(Path(__file__).with_name("figures") / f"{name}.png", dpi=100)
