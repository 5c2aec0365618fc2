"""A loop made one kernel inside a user's own program."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from epijax.execute.layout import lanes
from epijax.execute.layout.lanes import as_one_kernel

pytestmark = pytest.mark.usefixtures("float64")
STEPS = {
    "arithmetic": lambda x, index: jnp.tanh(x) * jnp.exp(-x) + jnp.maximum(x[:1], x[1]) ** 1.5,
    "a traced index": lambda x, index: jax.lax.dynamic_index_in_dim(x, index),
    "a sort": lambda x, index: jnp.sort(x),
}


@pytest.mark.parametrize("name", STEPS)
def test_results_are_the_same_and_only_what_can_be_one_kernel_is_marked(name, monkeypatch):
    monkeypatch.setattr(lanes, "flags_in_force", lambda: "")

    def loop(x, index):
        return {"end": jax.lax.scan(lambda x, _: (x + STEPS[name](x, index), None), x, length=5)[0]}

    def slopes(function):
        return jax.jit(jax.vmap(jax.grad(lambda x, index: function(x, index)["end"].sum())))

    given = np.linspace(0.1, 1, 12).reshape(3, 4), np.arange(3)
    np.testing.assert_allclose(slopes(as_one_kernel(loop))(*given), slopes(loop)(*given), rtol=1e-12)
    is_marked = "xla_cpu_small_call" in slopes(as_one_kernel(loop)).lower(*given).as_text()
    assert is_marked == (name == "arithmetic" and jax.__version_info__ < (0, 12))
