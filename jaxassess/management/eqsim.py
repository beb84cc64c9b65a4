"""EqSim's simulation: many populations, each fished for a long time at each of many values of F.

The further axes of the step are population and F. Every F meets the same random numbers, which are drawn
beforehand, so that no result depends on how the work is shared out.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, fields, replace
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxassess.arrays import Array, Float, Int
from jaxassess.inference.compiling import Compiled, current_device
from jaxassess.management.eqsim_curves import mixed
from jaxassess.management.eqsim_noise import Populations
from jaxassess.management.eqsim_points import Outcomes, Spread
from jaxassess.management.projection import project
from jaxassess.management.running import computed
from jaxassess.population.catch import EQUATIONS, Fishing
from jaxassess.population.dynamics import Dynamics, Outcome, State, Year
from jaxassess.population.parts import as_last_fished
from jaxassess.population.stock import Averaging, FittedStock, Structure
from jaxassess.population.survival import per_recruit
from jaxassess.runtime import core_count, on_device

POPULATIONS_A_CALL = {"cpu": 50, "gpu": 1000}
F_A_CALL = 20
"""Every call has one shape, so one program serves any grid and any number of populations."""


class Pool(NamedTuple):
    """The past years that a simulated year draws from, and last their mean. Before them is an axis of draws."""

    biology: Year
    stock_weight: Float[Array, "draw row age"]
    weights: Float[Array, "draw row part age"]
    """Of each fleet's landed fish, and then of each fleet's discarded fish."""
    selectivity: Float[Array, "draw other_row age"]
    """F over its plain mean in the ages of mean F."""
    shares: Float[Array, "draw other_row part age"]
    """Of the fish that fishing kills."""


def pool_of(stocks: FittedStock, biology: Int[Array, " row"], selectivity: Int[Array, " other_row"]) -> Pool:
    """`stocks` has a first axis of draws. The years are positions, and those of selectivity were fished."""
    past = np.eye(stocks.history.f.shape[1])
    rows = (np.vstack([past[years], past[years].mean(axis=0)]) for years in (biology, selectivity))
    return computed(_pool, stocks, *rows)  # type: ignore[no-any-return]


@partial(jax.vmap, in_axes=(0, None, None))
def _pool(stock: FittedStock, biology: Array, selectivity: Array) -> Pool:
    regime = np.eye(len(stock.structure.regime_starts))[-1:]
    future = stock.future(Averaging(biology, biology, biology, None, regime))
    unused: Any = dict.fromkeys(("selectivity", "yields", "ssb0", "recruit_scale", "steepness", "shape"))
    fleets, f = as_last_fished(stock.fleets), stock.history.f
    deaths = stock.history.effort[:, :, None] * stock.fleets.selectivity
    deaths = jnp.concatenate([deaths * fleets.landed_share, deaths * (1 - fleets.landed_share)], axis=1)
    total = deaths.sum(axis=1, keepdims=True)
    shares = jnp.tensordot(selectivity, deaths / jnp.where(total > 0, total, 1.0), 1)
    fbar = f[:, slice(*stock.structure.fbar_ages)].mean(axis=1, keepdims=True)
    return Pool(
        future.years(stock.dynamics)._replace(**unused),
        future.biology.stock_weight,
        jnp.concatenate([future.fleets.catch_weight, future.fleets.discard_weight], axis=1),
        selectivity @ (f / jnp.where(fbar > 0, fbar, 1.0)),
        # An age that was not fished in some years has its shares from the others.
        shares / (shares.sum(axis=1, keepdims=True) + 1e-100),
    )


class _Advice(NamedTuple):
    """In place of the step's target: a mean F, which falls with the perceived stock below `btrigger`."""

    f: Float[Array, " f"]
    btrigger: Float[Array, ""]
    f_error: Float[Array, "population 1"]
    ssb_error: Float[Array, "population 1"]
    stock_weight: Float[Array, "age population 1"]
    last_effort: Float[Array, "population f"]


@dataclass(frozen=True, kw_only=True)
class _Advised(Dynamics):
    """The shared step, with all fleets as one whose effort is the factor on instantaneous F at age."""

    structure: Structure
    spawns_first: bool
    """No fish die before spawning, which spares the dearest half of a year's arithmetic."""

    def spawners(self, numbers: Array, year: Year, pressure: Array) -> Array:
        return year.fecundity * numbers if self.spawns_first else super().spawners(numbers, year, pressure)

    def pressure(self, year: Year, effort: Array) -> Array:
        return self.equation.pressure(year.selectivity[0] * effort)

    def _fish(self, numbers: Array, year: Year, advice: Any) -> Fishing:
        # This year's F is not yet set, so any before spawning is taken to be last year's.
        seen = self.spawners(numbers, year, self.pressure(year, advice.last_effort)).sum(axis=0)
        effort = advice.f * advice.f_error * jnp.minimum(1.0, seen * advice.ssb_error / advice.btrigger)
        if self.structure.fbar_weighting != "equal":
            effort /= self.structure.fbar(year.selectivity[0], numbers + 1e-200, advice.stock_weight)
        one = jnp.ones_like(effort)[None]
        fishing = self.equation.apply(numbers, year.mortality, self.pressure(year, effort)[None], one)
        return Fishing(effort[None], fishing.pressure, fishing.exposed * fishing.effort)


@dataclass(frozen=True)
class Kernel:
    """What is compiled."""

    dynamics: _Advised
    lag: int
    kept: int
    has_discards: bool

    def run(self, pool: Pool, block: Populations, f: Array, btrigger: Array) -> list[Array]:
        """Spawning biomass, landings and, with discards, catch: by F, population and kept year."""
        dynamics, count = self.dynamics, len(block.recruits)

        def drawn(table: Array, rows: Array) -> Array:
            return jnp.moveaxis(table[block.draw, rows], 1, -1)[..., None]

        def inputs(span: slice) -> tuple[Year, _Advice]:
            biology = partial(drawn, rows=block.biology_row[span])
            years = jax.tree.map(biology, pool.biology)._replace(
                selectivity=drawn(pool.selectivity, block.selectivity_row[span])[:, None],
                ssb0=block.bend[None, :, None],
                recruit_scale=block.recruits[span, :, None],
                shape=block.form[None, :, None],
            )
            errors = block.f_error[span, :, None], block.ssb_error[span, :, None]
            return years, _Advice(f[None], btrigger[None], *errors, biology(pool.stock_weight), None)

        def decide(effort: Array, advice: _Advice) -> tuple[Array, Any]:
            return effort, advice._replace(last_effort=effort)

        def settle(effort: Array, advice: _Advice, year: Year, outcome: Outcome) -> tuple[Array, Any]:
            return outcome.fishing.effort[0], None

        def record(effort: Array, advice: _Advice, year: Year, outcome: Outcome) -> tuple[Array, Any]:
            effort = outcome.fishing.effort[0]
            killed = dynamics.pressure(year, effort) * outcome.fishing.exposed
            series = [outcome.ssb, *((killed * weight).sum(axis=0) for weight in year.yields)]
            return effort, [each.astype(jnp.float32) for each in series]

        years, advice = inputs(np.s_[: count - self.kept])
        effort = f * jnp.ones_like(block.bend)[:, None]
        state = self._start(jax.tree.map(lambda each: each[0], years), effort, block.first_recruits)
        state, _ = project(dynamics, state, years, advice, decide, settle, effort)
        years, advice = inputs(kept := np.s_[count - self.kept :])
        mass = drawn(pool.shares, block.selectivity_row[kept]) * drawn(pool.weights, block.biology_row[kept])
        parts = [mass[:, : mass.shape[1] // 2], mass][: 1 + self.has_discards]
        years = years._replace(yields=jnp.stack([each.sum(axis=1) for each in parts], axis=1))
        _, series = project(dynamics, state, years, advice, decide, record, effort)
        return [each.T for each in series]

    def _start(self, year: Year, effort: Array, recruits: Array) -> State:
        """The age structure that each F settles to, with the mean of past recruitment."""
        pressure = self.dynamics.pressure(year, effort)
        survival = self.dynamics.equation.survival(year.mortality, pressure, 1.0)
        numbers = recruits[:, None] * per_recruit(survival, self.dynamics.plus_group)
        ssb = self.dynamics.spawners(numbers, year, pressure).sum(axis=0)
        return State(numbers[1:], jnp.broadcast_to(ssb, (self.lag, *ssb.shape)))


@lru_cache(maxsize=16)
def compiled_kernel(kernel: Kernel, storable: bool) -> Compiled:
    return Compiled(kernel.run, f"eqsim {kernel}", storable=storable, wide=True)


class Simulator:
    """Runs populations of one stock. `lag` is the years from spawning to recruitment."""

    def __init__(self, stocks: FittedStock, pool: Pool, lag: int, kept: int, device: str = "cpu") -> None:
        own = stocks.dynamics
        shared: dict[str, Any] = {each.name: getattr(own, each.name) for each in fields(own)}
        dynamics = _Advised(
            **shared | {"curve": mixed},
            structure=replace(stocks.structure, surveys=(), regime_starts=()),
            spawns_first=type(own.equation) in EQUATIONS.values() and not pool.biology.spawning_time.any(),
        )
        discards = pool.shares[:, :, pool.shares.shape[2] // 2 :].any()
        self.kernel = Kernel(dynamics, lag, kept, bool(discards))
        self.program = compiled_kernel(self.kernel, own.is_built_in)
        self.pool, self.device = jax.device_put(pool, current_device()), device

    def series(self, populations: Populations, f: np.ndarray, btrigger: float | None) -> list[np.ndarray]:
        """As `Kernel.run` gives them, for up to `F_A_CALL` values of F."""
        count, lanes = len(populations.bend), POPULATIONS_A_CALL[self.device]
        # With no rule, the trigger is below any stock that is left.
        rest = np.pad(f, (0, F_A_CALL - f.size), "edge"), np.float64(btrigger or 1e-300)
        series = np.empty((2 + self.kernel.has_discards, f.size, count, self.kernel.kept), np.float32)

        def one_block(first: int) -> None:
            with on_device(self.device):
                found = self.program(self.pool, populations.block(first, lanes), *rest)
            for whole, part in zip(series, found, strict=True):
                whole[:, first : first + lanes] = np.asarray(part)[: f.size, : count - first]

        _in_threads(one_block, range(0, count, lanes))
        return list(series)

    def outcomes(
        self, populations: Populations, f: np.ndarray, btrigger: float | None, blim: float
    ) -> Outcomes:
        parts = []
        for first in range(0, f.size, F_A_CALL):
            series = self.series(populations, own := f[first : first + F_A_CALL], btrigger)
            ssb, landings, *catch = _in_threads(Spread.of, series, (0.05, 0.5, 0.5))
            parts.append(
                Outcomes(own, (series[0] <= blim).mean(axis=2), ssb, landings, (*catch, landings)[0])
            )
        return Outcomes.joined(parts)


def _in_threads(function: Any, *arguments: Any) -> list[Any]:
    threads = ThreadPoolExecutor(core_count(), thread_name_prefix="jaxassess-eqsim")
    try:
        return list(threads.map(function, *arguments))
    finally:
        threads.shutdown(cancel_futures=True)
