"""Every selectivity curve of a model, fleets' and indices' alike, as one table."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp

from jaxassess.arrays import Array, Bool, Float, Int
from jaxassess.inference.lookup import pick
from jaxassess.population.selectivity import equivalent_at_age
from jaxassess.trees import Tree, static


class Nodes(Tree):
    """Curves given by their values at nodes, and joined by straight lines: free, fixed or piecewise."""

    values: Float[Array, " node"]
    below: Int[Array, "curve point"]
    """The node on the left."""
    above: Int[Array, "curve point"] | None
    """The node on the right; None where every point is a node."""
    share_above: Float[Array, "curve point"] | None

    def __call__(self, x: Array) -> Array:
        if self.share_above is None:
            return pick(self.values, self.below)
        left, right = pick(self.values, self.below), pick(self.values, self.above)
        return (1 - self.share_above) * left + self.share_above * right


class Formula(Tree):
    """Curves of one parametric form, with a value of each parameter for each curve."""

    form: Callable[..., Array] = static()
    parameters: dict[str, Float[Array, " curve"]]

    def __call__(self, x: Array) -> Array:
        return self.form(x[None], **{name: values[:, None] for name, values in self.parameters.items()})


class Deviations(NamedTuple):
    """Further curves, each a copy of a curve at age with log deviations on some of its ages."""

    base: Int[Array, " curve"]
    values: Float[Array, "curve age"]
    """Zero on the ages that do not vary."""
    varies: Bool[Array, "curve age"]
    sd: Float[Array, " curve"]


class Smoothing(NamedTuple):
    """Runs of three neighbouring nodes, whose second difference on the log scale is penalised."""

    nodes: Float[Array, "3 run"]
    weight: Float[Array, " run"]


class Curves(NamedTuple):
    """One row a curve: those at age, then those at length, then those with deviations."""

    at_age: Float[Array, "curve age"]
    age_part: Float[Array, "curve age"]
    """What acts on age itself, which is 1 for a curve at length."""
    at_length: Float[Array, "curve length"] | None
    """What acts on length itself, which is 1 for a curve at age."""
    length_yields: Float[Array, "curve age"] | None
    """Selectivity times the selectivity-weighted weight, for curves at length."""
    by_length: Bool[Array, " curve"]

    def chosen(self, curve: Array, weight: Array) -> tuple[Array, Array]:
        """The selectivity of the chosen curves, and that times weight. A curve at length brings its own weights."""
        if self.length_yields is None:
            return (selected := pick(self.at_age, curve)), selected * weight
        both = pick(jnp.concatenate([self.at_age, self.length_yields], axis=1), curve)
        selected, own = jnp.split(both, 2, axis=-1)
        return selected, jnp.where(pick(self.by_length, curve)[..., None], own, selected * weight)

    def weights(self, curve: Array, weight: Array) -> Array:
        """The mean weight of the fish that the chosen curves select."""
        selected, yields = self.chosen(curve, weight)
        own = yields / jnp.where(selected > 0, selected, 1.0)
        return jnp.where(pick(self.by_length, curve)[..., None] & (selected > 0), own, weight)


class Lengths(NamedTuple):
    """The length classes of a model at its current growth."""

    midpoints: Float[Array, " length"]
    weight: Float[Array, " length"]
    key: Float[Array, "age length"]


class Gear(Tree):
    at_age: tuple[Nodes | Formula, ...]
    at_length: tuple[Nodes | Formula, ...]
    deviations: Deviations | None
    smoothing: Smoothing | None
    peak_at_one: Bool[Array, " curve"] | None
    """Which curves at age are divided by their highest value."""

    def curves(self, ages: Array, lengths: Lengths | None) -> Curves:
        at_age = jnp.concatenate([family(ages) for family in self.at_age])
        if self.peak_at_one is not None:
            at_age /= jnp.where(self.peak_at_one, at_age.max(axis=1), 1.0)[:, None]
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
        copies = pick(table, deviations.base)
        return jnp.concatenate([table, copies * factor if varies else copies])

    return Curves(*map(extended, curves, (True, True, False, True, False)))
