"""Cross-validating moments equals cross-validating their rows."""

import numpy as np
import pytest

import arraypls as pls
from support import assert_close, host, simulate

LABELS = np.arange(23) % 4


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(("scale", "center"), [(False, True), (True, True), (True, False)])
@pytest.mark.parametrize("batch", [(), (2,)])
def test_equals_cross_validate(lib, method, batch, scale, center, weighted):
    X, Y = simulate(23, 6, 2, batch)
    X, Y = X + 1e4 * center, Y[..., 0] if batch else Y
    weights, options = (
        1.0 + weighted * np.arange(23),
        {"method": method, "scale": scale, "center": center},
    )
    folds = [
        pls.Moments().update(
            lib(X[..., rows, :]),
            lib(Y[..., rows] if batch else Y[rows]),
            lib(weights[rows]) if weighted else None,
        )
        for rows in np.arange(4)[:, None] == LABELS
    ]
    result = pls.cross_validate_moments(folds, 4, **options)
    expected = pls.cross_validate(X, Y, 4, cv=LABELS, sample_weight=weights, **options)
    for name in ("mse", "q2", "fold_mse", "n_effective"):
        assert_close(getattr(result, name), getattr(expected, name), 1e-8)
    assert (host(result.best_n_components("one_se")) == expected.best_n_components("one_se")).all()
    assert result.predictions is None


def test_bad_folds():
    full = pls.Moments().update(*simulate(12, 6, 2))
    with pytest.raises(ValueError, match="two or more Moments"):
        pls.cross_validate_moments([full], 2)
    with pytest.raises(ValueError, match="Fold 1 of 2 has no samples"):
        pls.cross_validate_moments([full, pls.Moments()], 2)
