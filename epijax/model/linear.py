"""Small linear systems. Unlike a LAPACK call this fuses into a compiled loop, and is cheap under `vmap`."""

import jax
import jax.numpy as jnp


def eliminate(matrix: jax.Array, columns: jax.Array) -> jax.Array:
    """Solve by Gauss-Jordan without pivoting: for positive definite or diagonally dominant matrices."""
    size = len(matrix)
    rows = jnp.arange(size)[:, None]

    def clear_column(table: jax.Array, pivot: jax.Array) -> tuple[jax.Array, None]:
        row = jax.lax.dynamic_index_in_dim(table, pivot, 0, allow_negative_indices=False)
        column = jax.lax.dynamic_index_in_dim(table, pivot, 1, allow_negative_indices=False)
        row = row / jax.lax.dynamic_index_in_dim(row, pivot, 1, allow_negative_indices=False)
        return jnp.where(rows == pivot, row, table - column * row), None

    return jax.lax.scan(clear_column, jnp.concatenate([matrix, columns], axis=1), jnp.arange(size))[0][:, size:]
