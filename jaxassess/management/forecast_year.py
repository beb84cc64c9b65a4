"""One year of a forecast at a given multiplier, and the exact derivatives of a solved forecast."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxassess.arrays import Array, Float
from jaxassess.management.forecast_basis import Basis, Before, alone
from jaxassess.management.forecast_goals import MEASURES, Control, Goal
from jaxassess.population.catch import landed, total_pressure
from jaxassess.population.dynamics import Dynamics, State, Target, Year
from jaxassess.population.search import following
from jaxassess.population.stock import Structure
from jaxassess.population.survival import namespace

Measured = dict[str, Any]


@jax.tree_util.register_static
@dataclass(frozen=True)
class Asked:
    """The equations, and the measures that are wanted of them. None is all of them."""

    structure: Structure
    names: tuple[str, ...] | None = None

    @property
    def dynamics(self) -> Dynamics:
        return self.structure.dynamics


class Aim(NamedTuple):
    """A `Goal` in numbers, so that one program serves every sort."""

    weights: Float[Array, " measure"]
    """1 for a measure that rises with fishing, -1 for one that falls, and 0 for the others."""
    value: Float[Array, "..."]
    is_multiple: Float[Array, ""]
    trigger: Float[Array, ""]
    reads_last_ssb: Float[Array, ""]

    @classmethod
    def of(cls, goal: Goal) -> "Aim":
        weights = np.array(
            [(name == goal.measure) * (-1.0 if name in ("ssb", "ssb_next") else 1.0) for name in MEASURES]
        )
        settings = goal.value, goal.is_multiple, goal.trigger, goal.reads_last_ssb
        return cls(weights, *map(np.float64, settings))

    def wanted(self, ssb: Array, before: Before) -> Array:
        xp = namespace(ssb, self.value)
        ssb = xp.where(self.reads_last_ssb, before.ssb, ssb)
        below = ssb < self.trigger
        slope = xp.where(below, ssb / xp.where(below, self.trigger, 1.0), 1.0)
        return self.value * xp.where(self.is_multiple, before.fbar, 1.0) * slope


def two_rows(basis: Basis, row: Any) -> Basis:
    """With the rows of one year and the next alone."""

    def cut(values: Array) -> Array:
        if len(values) == 1:
            return values
        return values[row : row + 2] if isinstance(row, int) else jax.lax.dynamic_slice_in_dim(values, row, 2)

    conditions, curve = basis.conditions, basis.conditions.recruitment
    yearly = conditions.biology, conditions.fleets, curve[:2], basis.follows_curve, basis.survival_error
    biology, fleets, (ssb0, recruits), *rest = jax.tree.map(cut, yearly)
    curve = curve._replace(unfished_ssb=ssb0, unfished_recruits=recruits)
    conditions = conditions._replace(biology=biology, fleets=fleets, recruitment=curve)
    return Basis(basis.start, basis.before, basis.effort, conditions, *rest)


def measured(asked: Asked, basis: Basis, control: Control, multiplier: Float[Array, " sim"]) -> Measured:
    """The outcome of the first of a basis's two rows. In the second, fishing goes on at the same effort."""
    dynamics, conditions = asked.dynamics, basis.conditions
    lanes = jnp.broadcast_shapes(multiplier.shape, *(each.shape[-1:] for each in jax.tree.leaves(basis)))

    def widened(values: Array) -> Array:
        return jnp.broadcast_to(values, values.shape[:-1] + lanes)

    years = conditions.years(dynamics)._replace(
        follows_curve=basis.follows_curve, survival_error=basis.survival_error
    )
    year, later = (jax.tree.map(lambda rows: rows[row], years) for row in (0, -1))  # noqa: B023
    start = State(*map(widened, basis.start))
    target, most = _target(dynamics, start, year, basis.effort, control, widened(multiplier))
    state, (numbers, fishing, ssb) = dynamics.step(start, year, target)
    fleets, weight = jax.tree.map(lambda rows: rows[0], (conditions.fleets, conditions.biology.stock_weight))
    landings = landed(fishing, year.yields)
    discards = landed(fishing, year.selectivity * (1 - fleets.landed_share) * fleets.discard_weight)
    f = dynamics.equation.instantaneous(fishing.pressure)
    found = {
        "fbar": asked.structure.fbar(f, numbers, weight),
        "catch": (landings + discards).sum(axis=0),
        "landings": landings.sum(axis=0),
        "discards": discards.sum(axis=0),
        "ssb": ssb,
        "ssb_next": dynamics.step(state, later, Target(fishing.effort))[1].ssb,
        "recruits": numbers[0],
        "most": most,
        "state": state,
        "numbers": numbers,
        "f": f,
        "fleet_landings": landings,
        "fleet_discards": discards,
        "shortfall": jnp.zeros(1),
    }
    if target.catch is not None:
        due = target.catch > 0
        found["shortfall"] = (due * jnp.abs(1 - landings / jnp.where(due, target.catch, 1.0))).max(axis=0)
    return {name: found[name] for name in asked.names or found}


def _target(
    dynamics: Dynamics, start: State, year: Year, recent: Array, control: Control, multiplier: Array
) -> tuple[Target, Array]:
    """What the step is given, and the multiplier beyond which some age would pass the limit on F."""
    moving, held = recent * control.effort[:, None], recent * control.held_effort[:, None]
    equation = dynamics.equation
    room = equation.pressure(jnp.asarray(getattr(equation, "max_f", 3.0)))
    room -= total_pressure(year.selectivity, held)
    pressure = total_pressure(year.selectivity, moving)
    crowding = (pressure / jnp.maximum(room, 1e-100)).max(axis=0)
    most = jnp.where(crowding > 0, 1 / jnp.where(crowding > 0, crowding, 1.0), 0.0)
    if control.share is None or control.held_landings is None:
        return Target(multiplier * moving + held), most
    # A multiplier of 1 lands a tenth of what the fleets can reach.
    numbers = jnp.concatenate([jnp.broadcast_to(year.recruit_scale, multiplier.shape)[None], start.survivors])
    reach = (year.yields / (year.selectivity + 1e-100)).max(axis=0)
    unit = 0.1 * (numbers * reach).sum(axis=0)
    catch = multiplier * unit * control.share[:, None] + control.held_landings[:, None]
    return Target(multiplier * moving + held, catch), jnp.where(control.share.any(), 20.0, most)


def solved_slopes(
    asked: Asked, basis: Basis, aims: Aim, controls: Control, roots: Float[Array, " row"]
) -> dict[str, tuple[Basis, Aim, Control]]:
    """The gradient of each year's measures, as the multipliers move from `roots` to keep every aim met."""

    def forecast(basis: Basis, aims: Aim, controls: Control) -> dict[str, Array]:
        single = alone(basis)

        def one_year(carry: tuple[State, Before], given: Any) -> tuple[tuple[State, Before], Array]:
            (state, before), (row, aim, control, root) = carry, given
            rows = two_rows(single, row)._replace(start=state)

            def miss(multiplier: Array) -> Array:
                found = measured(asked, rows, control, multiplier)
                reached = aim.weights @ jnp.stack([found[name] for name in MEASURES])
                return reached - aim.weights.sum() * aim.wanted(found["ssb"], before)

            found = measured(asked, rows, control, following(miss, root[None], True))
            carry = found["state"], Before(found["fbar"], found["ssb"])
            return carry, jnp.concatenate([found[name] for name in UNCERTAIN])

        given = jnp.arange(roots.size), aims, controls, roots
        by_year = jax.lax.scan(one_year, (single.start, single.before), given)[1]
        return dict(zip(UNCERTAIN, by_year.T, strict=True))

    return jax.jacrev(forecast, (0, 1, 2))(basis, aims, controls)  # type: ignore[no-any-return]


UNCERTAIN = ("fbar", "catch", "landings", "ssb", "ssb_next")
"""The measures that get intervals."""
