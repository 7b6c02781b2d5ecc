"""With `check=False`, a fit can be traced."""

import subprocess
import sys
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import arraypls as pls
from arraypls._array.jax import JaxBackend
from support import assert_close, assert_same_model, simulate


@pytest.mark.parametrize("p", [6, 40])
def test_jit_of_vmap(method, solver, p):
    X, Y = simulate(12, p, 2, (3,))
    options = {"method": method, "scale": True}

    def predictions(x, y):
        return pls.fit(x, y, 2, solver=solver, check=False, **options).predict(x)

    compiled = jax.jit(jax.vmap(predictions))
    assert_close(compiled(jnp.asarray(X), jnp.asarray(Y)), pls.fit(X, Y, 2, **options).predict(X))


def test_gradient_equals_a_finite_difference():
    X, Y = simulate(12, 6, 2)
    step = 1e-6 * simulate(12, 6, 2, seed=1)[0]

    def loss(x, y):
        return (pls.fit(x, y, 2, scale=True, check=False).coef ** 2).sum()

    gradient = jax.jit(jax.grad(loss))(jnp.asarray(X), jnp.asarray(Y))
    assert_close((gradient * step).sum(), (loss(X + step, Y) - loss(X - step, Y)) / 2, 1e-6)


def test_checks_cannot_be_traced():
    X, Y = (jnp.asarray(array) for array in simulate(12, 6, 2))
    with pytest.raises(ValueError, match="Pass check=False"):
        jax.jit(lambda x: pls.fit(x, Y, 2).coef)(X)
    model = pls.fit(X, Y, 2)
    assert_close(jax.jit(model.predict)(X), model.predict(X))


def test_transforms_take_and_return_a_model():
    X, Y = (jnp.asarray(array) for array in simulate(12, 6, 2, (3,)))
    models = jax.jit(jax.vmap(lambda x, y: pls.fit(x, y, 2, check=False)))(X, Y)
    expected = pls.fit(np.asarray(X), np.asarray(Y), 2)
    assert_same_model(models.to("cpu").to(np), expected)
    assert_close(jax.jit(jax.vmap(pls.Model.predict))(models, X), expected.predict(np.asarray(X)))


SHARDED = """
import sys, jax, numpy as np, arraypls as pls
from jax.sharding import Mesh, NamedSharding, PartitionSpec

jax.config.update("jax_num_cpu_devices", 2)
jax.config.update("jax_disable_most_optimizations", True)
mesh = Mesh(np.array(jax.devices()), ("rows",))
if sys.argv[1] != "auto":
    mesh = jax.make_mesh((2,), ("rows",), axis_types=(jax.sharding.AxisType.Explicit,))
if sys.argv[1] == "current":
    jax.set_mesh(mesh)
sharding = NamedSharding(mesh, PartitionSpec("rows"))
X = np.random.default_rng(0).normal(size=(12, 5))
model = pls.fit(jax.device_put(X, sharding), jax.device_put(X[:, 0] ** 2, sharding), 2)
predicted = model.predict(jax.device_put(X, sharding))
assert np.allclose(predicted, pls.fit(X, X[:, 0] ** 2, 2).predict(X), atol=1e-4)
x, y = jax.device_put(X, sharding), jax.device_put(X[:, 0] ** 2, sharding)
compiled = jax.jit(lambda x, y: pls.fit(x, y, 2, check=False).predict(x) - y)
assert np.allclose(compiled(x, y), predicted - y, atol=1e-4)
"""


@pytest.mark.parametrize("mesh", ["auto", "explicit", "current"])
def test_a_sharded_array(mesh):
    result = subprocess.run([sys.executable, "-c", SHARDED, mesh], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


@pytest.mark.parametrize("m", [1, 3])
def test_the_graph_does_not_grow_with_the_components(method, m):
    X, Y = (jnp.asarray(array) for array in simulate(30, 25, m))

    def size(count):
        graph = jax.make_jaxpr(lambda x: pls.fit(x, Y, count, method=method, check=False).coef)(X)
        return len(graph.eqns)

    assert size(3) == size(20)


def test_a_sparse_fit_with_traced_counts():
    X, Y = simulate(12, 6, 2)
    fit = jax.jit(lambda x, y, keep: pls.fit(x, y, 2, keep_x=keep, check=False).coef)
    assert_close(fit(X, Y, jnp.array([3, 2])), pls.fit(X, Y, 2, keep_x=[3, 2]).coef)


def test_an_accelerator_is_asked_for_its_memory():
    device = SimpleNamespace(platform="gpu", memory_stats=lambda: {"bytes_limit": 5})
    assert JaxBackend(jnp, device, jnp.float32).memory() == 5
