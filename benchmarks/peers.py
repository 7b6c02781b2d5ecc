"""The peers' classes. They are imported on use, so that no process loads another's library."""

import contextlib
import io

import numpy as np


def numpy_pls(*arguments, **options):
    from ikpls.numpy import PLS

    return PLS(*arguments, **options)


def fast_pls(*arguments, **options):
    from ikpls.fast_cross_validation.numpy import PLS

    return PLS(*arguments, **options)


def jax_pls(algorithm, **options):
    """JAX with float64 and full precision, and ikpls's model for it."""
    import jax

    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_default_matmul_precision", "highest")  # A GPU would use TF32.
    from ikpls.jax import PLS

    return jax, PLS(algorithm=algorithm, **options)


def fast_cross_validation(model, X, Y, n_components, labels, jobs, counts=np.s_[:]):
    """ikpls's held-out predictions, for these of its numbers of components."""
    with contextlib.redirect_stdout(io.StringIO()):
        folds = model.cross_validate(
            X, Y, n_components, labels, lambda _, path: path[counts], n_jobs=jobs, verbose=0
        )
    predictions = np.empty((*folds[labels[0]].shape[:-2], *Y.shape))
    for label, path in folds.items():
        predictions[..., labels == label, :] = path
    return predictions
