"""Memory beyond the input stays within what each route needs."""

import tracemalloc

import numpy as np
import pytest
import threadpoolctl

import arraypls as pls
from arraypls._array.threads import MOST_THREADS
from arraypls.sklearn import PLSClassifierCV
from support import any_rank, assert_close, simulate


def peak_bytes(function, *arguments, threads=1, **options):
    """Each thread holds a chunk, so their number is fixed here, whatever the machine has."""
    tracemalloc.start()
    with threadpoolctl.threadpool_limits(threads, "blas"):
        function(*arguments, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


@pytest.mark.parametrize("offset", [0, 1000])
@pytest.mark.parametrize(
    ("shape", "solver", "copies"),
    [
        ((100_000, 200), "auto", 0.25),
        ((100_000, 200), "direct", 1.2),
        ((200, 100_000), "auto", 1.3),
    ],
)
def test_copies_of_x(shape, solver, copies, offset):
    X, Y = simulate(*shape, 1)
    X += offset
    with any_rank():
        assert peak_bytes(pls.fit, X, Y, 11, solver=solver, scale=True) <= copies * X.nbytes


def test_a_shared_x_is_not_copied_for_each_model(solver):
    X, Y = simulate(2000, 100, 1)
    weights = np.random.default_rng(0).uniform(size=(100, 2000))
    assert peak_bytes(pls.fit, X, Y, 3, sample_weight=weights, solver=solver) < 20 * X.nbytes


def test_leave_one_out_needs_no_matrix_per_fold():
    assert peak_bytes(pls.cross_validate, *simulate(20_000, 200, 1), 5, cv="loo") < 100 * 2**20


@pytest.mark.parametrize("batched", [True, False])
def test_many_responses_without_predictions(batched):
    X, Y = simulate(400, 50, 20_000)
    Y = np.ascontiguousarray(Y.T[..., None]) if batched else Y
    options = {"cv": 5, "predictions": False, "threads": MOST_THREADS}
    assert peak_bytes(pls.cross_validate, X, Y, 10, **options) < 4 * Y.nbytes


@pytest.mark.parametrize("dtype", ["float64", "float32", "uint16"])
@pytest.mark.parametrize("offset", [0, 1000])
def test_an_image_cube_goes_through_by_blocks(dtype, offset):
    X, Y = simulate(40_000, 200, 1)
    cube = (np.abs(10 * X) + offset).astype(dtype).reshape(200, 200, 200)
    model = pls.fit(cube[0], Y[:200], 5)
    functions = [pls.Model.predict, pls.Model.transform, pls.diagnostics.q_residuals]
    functions += [pls.diagnostics.hotelling_t2, pls.diagnostics.q_contributions]
    for rows in (cube, cube.transpose(1, 0, 2), np.asfortranarray(cube)):
        for function in functions:
            assert (
                peak_bytes(function, model, rows) - function(model, rows).nbytes < cube.nbytes / 4
            )


def test_masks_share_x():
    X, Y = simulate(500, 1000, 1)
    masks = np.random.default_rng(0).random((100, 1000)) < 0.9
    assert peak_bytes(pls.fit, X, Y, 3, feature_mask=masks) < 25 * X.nbytes


@pytest.mark.filterwarnings("ignore:.*suspect training sample")
def test_calibrating_many_responses():
    X, Y = simulate(400, 10, 20_000)
    Y = np.ascontiguousarray(Y.T[..., None])
    assert peak_bytes(pls.calibrate, X, Y, 5, cv=5) < 9 * Y.nbytes


def test_local_models_form_no_matrix_of_all_distances():
    X, Y = simulate(8000, 10, 1)
    local = pls.fit_local(X, Y, 2, n_neighbors=20)
    assert peak_bytes(local.predict, X) < 8000**2 * 8 / 8


def test_an_image_cube_with_gaps_goes_through_by_blocks():
    X, Y = simulate(40_000, 200, 1)
    model, X[::7, ::3] = pls.fit(X[:200], Y[:200], 5), np.nan
    for policy in ("propagate", "impute"):
        assert peak_bytes(model.predict, X.reshape(200, 200, 200), nan_policy=policy) < X.nbytes / 8


@pytest.mark.parametrize("policy", ["raise", "omit", "impute"])
def test_a_broadcast_batch_that_cannot_fit_is_refused_at_once(policy):
    X, Y = simulate(20, 5, 1)
    with pytest.raises(MemoryError, match="in parts"):
        pls.fit(np.broadcast_to(X, (10**9, 20, 5)), Y[None], 2, nan_policy=policy)


def test_a_classifier_left_out_row_by_row():
    X, Y = simulate(3000, 30, 1)
    for rule in ("lda", "fitted_lda"):
        assert peak_bytes(PLSClassifierCV(4, cv="loo", rule=rule).fit, X, Y[:, 0] > 1) < 100 * 2**20


def test_windows_with_a_gap_are_copied_a_chunk_at_a_time():
    X, Y = simulate(4000, 40, 1)
    X[2000, 3] = np.nan
    X, Y = (np.lib.stride_tricks.sliding_window_view(a, 250, axis=0).mT for a in (X, Y))
    assert peak_bytes(pls.fit, X, Y, 4, nan_policy="omit") < X.size * 8 / 4
    models = pls.fit(X, Y, 4, nan_policy="omit")
    assert_close(models.coef[1900], pls.fit(X[1900], Y[1900], 4, nan_policy="omit").coef)


def test_one_constant_response_among_many_takes_no_more_memory():
    X, Y = simulate(300, 100, 1000)
    Y = np.ascontiguousarray(Y.T[..., None])
    usual = peak_bytes(pls.fit, X, Y, 10)
    Y[7] = 3
    with any_rank():
        assert peak_bytes(pls.fit, X, Y, 10) < 1.1 * usual


def test_keys_do_not_copy_a_table_that_is_stored_by_column():
    X, Y = simulate(200_000, 100, 1)
    X, keys = np.asfortranarray(X), np.arange(len(X)) % 500
    assert peak_bytes(pls.fit_by, X, Y, 2, by=keys) < 0.6 * X.nbytes
