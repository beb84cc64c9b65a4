"""The weighted sum over ages or fleets that most of the work of a projection is."""

from jax import Array


def weighted_sum(weights: Array, values: Array) -> Array:
    """Sum `values` over their first axis. `weights` have that axis and the further ones, after any of their own.

    On a CPU this fused sum is faster than XLA's matrix product at our sizes.
    """
    own = weights.ndim - values.ndim
    return (weights * values[(None,) * own]).sum(axis=own)
