"""The stock as a manager perceives it: the truth of the last year of data, with an assessment's error.

`Estimate` is all that the short forecast takes from it, so an assessment in the loop need only give another.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxassess.arrays import Array, Float
from jaxassess.population.dynamics import State


class Estimate(NamedTuple):
    """A stock at the end of a year of data."""

    state: State
    """As it enters the next year."""
    f: Float[Array, "age ..."]
    fbar: Float[Array, "..."]


class AssessmentError(NamedTuple):
    """Lognormal factors on numbers and on F, in that order. Each is the same at all ages."""

    bias: Float[Array, " 2"]
    """The median factor."""
    sd: Float[Array, " 2"]
    autocorrelation: Float[Array, ""]
    correlation: Float[Array, ""]

    def factors(self, normal: Float[Array, "year 2 simulation"]) -> Float[Array, "year 2 simulation"]:
        """The errors have their full spread from the first year on."""
        rho, shared = self.autocorrelation, self.correlation
        normal = normal.at[:, 1].set(shared * normal[:, 0] + jnp.sqrt(1 - shared**2) * normal[:, 1])

        def follow(last: Array, new: Array) -> tuple[Array, Array]:
            return rho * last + jnp.sqrt(1 - rho**2) * new, last

        errors = jax.lax.scan(follow, normal[0], jnp.roll(normal, -1, axis=0))[1]
        return self.bias[:, None] * jnp.exp(self.sd[:, None] * errors)


def misjudged(truth: Estimate, factors: Float[Array, "2 ..."]) -> Estimate:
    """An F that is thought too high also leaves too few survivors of that year."""
    on_numbers, on_f = factors
    survivors = truth.state.survivors * on_numbers * jnp.exp((1 - on_f) * truth.f[:-1])
    return Estimate(State(survivors, truth.state.past_ssb * on_numbers), truth.f * on_f, truth.fbar * on_f)
