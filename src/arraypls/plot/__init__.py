"""Plots of a model or a calibration. Needs the `plot` extra.

Each function returns its Axes, or its Figure if it draws several. None calls `show` or changes
Matplotlib's settings. These arguments recur:

- `model`: one `Model`, `Calibration`, fitted estimator or `OrthogonalModel`, of any library. Pick
  one from a batch with `model[i]`.
- `X`: `(n, p)` samples. Those with missing values that the model does not fill are left out.
- `Y`: `(n, m)` or `(n,)`: their measured responses.
- `labels`: a text for each sample. An empty text leaves its sample unlabelled.
- `color`: a number for each sample, shown by a colour bar, or a group name, shown by markers.
- `classes`: a label for each sample, of any type, shown by colour and marker in their sorted order.
- `top`: how many variables to draw, as bars sorted by size. More than 24 whose names are no
  wavelengths are drawn so by default.
- `names`: the names of X's columns, if the model does not remember them.
- `wavelengths`: the position of each variable. Numeric column names serve too. With neither, up to
  24 variables are bars and more are lines, which break where wavelengths were dropped or masked.
- `response`: the index or remembered name of one response.
- `components`: numbers of components, counted from 1.
- `ax`: the Matplotlib Axes to draw on and return. By default, those of a new figure.
"""

from .._support.public import publish as _publish
from ._correlation import correlation
from ._errors import explained_variance, permutations, predicted, residuals, validation_curve
from ._overview import overview
from ._scores import biplot, outliers, scores
from ._variables import coefficients, intervals, loadings, s_plot, vip
from ._windows import windows

__all__ = [
    "biplot",
    "coefficients",
    "correlation",
    "explained_variance",
    "intervals",
    "loadings",
    "outliers",
    "overview",
    "permutations",
    "predicted",
    "residuals",
    "s_plot",
    "scores",
    "validation_curve",
    "vip",
    "windows",
]
_publish(globals())
