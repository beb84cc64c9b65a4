"""Indexing for positions that were checked when the model was built."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxassess.arrays import Array, Float, Int


def pick(table: Float[Array, "row ..."], index: Int[Array, "..."]) -> Array:
    """`table[index]` without JAX's guards for negative and stray positions, which double the work to compile."""
    # The derivative of a look-up is a loop, which is the costliest thing to compile.
    if len(table) == 1:
        return jnp.broadcast_to(table[0], np.shape(index) + table.shape[1:])
    return jnp.asarray(table).at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def with_narrow_places(tree: Any) -> Any:
    """The tree with its integers in 32 bits, which XLA would otherwise convert them to at every use."""
    return jax.tree.map(lambda leaf: leaf.astype(np.int32) if leaf.dtype == np.int64 else leaf, tree)
