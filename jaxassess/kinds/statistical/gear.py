"""Every selectivity curve of a model, fleets' and indices' alike, as one table."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxassess.inference.lookup import pick
from jaxassess.population.selectivity import equivalent_at_age


class Nodes(eqx.Module):
    """Curves given by their values at nodes, and joined by straight lines: free, fixed or piecewise."""

    values: Any
    below: Any
    """By curve and age or length: the node on the left."""
    above: Any
    """The node on the right; None where every point is a node."""
    share_above: Any

    def __call__(self, x: Array) -> Array:
        if self.above is None:
            return pick(self.values, self.below)
        return (1 - self.share_above) * pick(self.values, self.below) + self.share_above * pick(
            self.values, self.above
        )


class Formula(eqx.Module):
    """Curves of one parametric form, with a value of each parameter for each curve."""

    form: Callable[..., Array] = eqx.field(static=True)
    parameters: dict[str, Any]

    def __call__(self, x: Array) -> Array:
        return self.form(x[None], **{name: values[:, None] for name, values in self.parameters.items()})


class Deviations(NamedTuple):
    """Further curves, each a copy of a curve at age with log deviations on some of its ages."""

    base: Any
    values: Any
    """By curve and age, and zero on the ages that do not vary."""
    varies: Any
    sd: Any
    """By curve."""


class Smoothing(NamedTuple):
    """Runs of three neighbouring nodes, whose second difference on the log scale is penalised."""

    nodes: Any
    weight: Any


class Curves(NamedTuple):
    """One row a curve: those at age, then those at length, then those with deviations."""

    at_age: Array
    age_part: Array
    """What acts on age itself, which is 1 for a curve at length."""
    at_length: Array | None
    """What acts on length itself, which is 1 for a curve at age."""
    length_yields: Array | None
    """Selectivity times the selectivity-weighted weight, for curves at length."""
    by_length: Array

    def yields(self, curve: Array, weight: Array) -> Array:
        """Selectivity times weight for the chosen curves. A curve at length brings its own weights."""
        by_age = pick(self.at_age, curve) * weight
        if self.length_yields is None:
            return by_age
        return jnp.where(pick(self.by_length, curve)[..., None], pick(self.length_yields, curve), by_age)


class Lengths(NamedTuple):
    """The length classes of a model at its current growth."""

    midpoints: Array
    weight: Array
    key: Array


class Gear(eqx.Module):
    at_age: tuple[Nodes | Formula, ...]
    at_length: tuple[Nodes | Formula, ...]
    deviations: Deviations | None
    smoothing: Smoothing | None

    def curves(self, ages: Array, lengths: Lengths | None) -> Curves:
        at_age = jnp.concatenate([family(ages) for family in self.at_age])
        curves = Curves(at_age, at_age, None, None, jnp.zeros(len(at_age), bool))
        if lengths is not None:
            parts = [jnp.ones((len(at_age), lengths.midpoints.size))]
            at_length = jnp.concatenate(parts + [family(lengths.midpoints) for family in self.at_length])
            age_part = jnp.concatenate([at_age, jnp.ones((len(at_length) - len(at_age), ages.size))])
            curves = Curves(
                age_part * equivalent_at_age(at_length, lengths.key),
                age_part,
                at_length,
                age_part * equivalent_at_age(at_length * lengths.weight[None], lengths.key),
                jnp.arange(len(at_length)) >= len(at_age),
            )
        return curves if self.deviations is None else _with_deviations(curves, self.deviations)

    def penalties(self) -> dict[str, Array]:
        terms = {}
        if self.smoothing is not None:
            left, middle, right = jnp.log(self.smoothing.nodes)
            terms["selectivity_smoothing"] = self.smoothing.weight * (left - 2 * middle + right) ** 2
        if self.deviations is not None:
            _, values, _, sd = self.deviations
            terms["selectivity_deviations"] = (values**2).sum(axis=1) / (2 * sd**2)
        return terms


def _with_deviations(curves: Curves, deviations: Deviations) -> Curves:
    factor = jnp.exp(deviations.values)

    def extended(table: Any, varies: bool) -> Any:
        if table is None:
            return None
        return jnp.concatenate(
            [table, pick(table, deviations.base) * factor if varies else pick(table, deviations.base)]
        )

    return Curves(*map(extended, curves, (True, True, False, True, False)))
