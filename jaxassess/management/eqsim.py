"""EqSim's simulation: many populations, each fished for a long time at each of many values of F.

Every F meets the same random numbers, which are drawn
beforehand, so that no result depends on how the work is shared out.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxassess.arrays import Array, Float, Int
from jaxassess.inference.compiling import Compiled, current_device
from jaxassess.management.eqsim_curves import mixed
from jaxassess.management.eqsim_noise import Populations
from jaxassess.management.eqsim_points import Outcomes, Spread, share_below
from jaxassess.management.eqsim_step import Advice, Advised, BuiltInRates, OwnRates, Ring, summed
from jaxassess.management.projection import project
from jaxassess.management.running import computed
from jaxassess.population.catch import Baranov, Pope
from jaxassess.population.dynamics import Outcome, Year
from jaxassess.population.parts import as_last_fished
from jaxassess.population.stock import Averaging, FittedStock
from jaxassess.population.survival import per_recruit
from jaxassess.runtime import core_count, on_device

POPULATIONS_A_CALL = {"cpu": 64, "gpu": 1024}
F_A_CALL = 20
"""Every call has one shape, so one program serves any grid and any number of populations."""
_IN_BOUNDS = "promise_in_bounds"


class Pool(NamedTuple):
    """The past years that a simulated year draws from, and last their mean. Before them is an axis of draws."""

    biology: Year
    fbar_weight: Float[Array, "draw row age"] | None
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
    counts = np.isin(np.arange(f.shape[1]), range(*stock.structure.fbar_ages))
    fbar, weight = f[:, counts].mean(axis=1, keepdims=True), future.biology.stock_weight
    years = future.years(stock.dynamics)._replace(**unused)
    return Pool(
        years._replace(spawning_time=years.spawning_time.reshape(len(weight), -1) * jnp.ones_like(weight)),
        {"equal": None, "numbers": counts * jnp.ones_like(weight), "biomass": counts * weight}[
            stock.structure.fbar_weighting
        ],
        jnp.concatenate([future.fleets.catch_weight, future.fleets.discard_weight], axis=1),
        selectivity @ (f / jnp.where(fbar > 0, fbar, 1.0)),
        # An age that was not fished in some years has its shares from the others.
        shares / (shares.sum(axis=1, keepdims=True) + 1e-100),
    )


@dataclass(frozen=True)
class Kernel:
    """What is compiled."""

    dynamics: Advised
    lag: int
    kept: int
    has_discards: bool

    def run(self, pool: Pool, block: Populations, f: Array, btrigger: Array) -> list[Array]:
        """Spawning biomass, landings and, with discards, catch: by kept year, F and population."""
        dynamics, count, ages = self.dynamics, len(block.recruits), pool.selectivity.shape[-1]
        # The age in each row of the `Ring`, by year.
        age = (np.arange(count)[:, None] + np.arange(ages)) % ages

        def turned(values: Float[Array, "year population age"], span: slice) -> Array:
            """By year, row of the `Ring`, an axis for F, and population."""
            by_row = jnp.take_along_axis(values.swapaxes(1, 2), age[span, :, None], 1, mode=_IN_BOUNDS)
            return by_row[:, :, None]

        def drawn(table: Array, span: slice, rows: Array) -> Array:
            """The same, of the past years that each population draws."""
            first = (block.draw * table.shape[1] + rows[span]) * ages
            return table.ravel().at[first[:, None, None] + age[span, :, None, None]].get(mode=_IN_BOUNDS)

        def inputs(span: slice) -> tuple[Year, Advice]:
            biology, weight = jax.tree.map(
                lambda table: drawn(table, span, block.biology_row), (pool.biology, pool.fbar_weight)
            )
            years = biology._replace(
                selectivity=drawn(pool.selectivity, span, block.selectivity_row)[:, None],
                ssb0=block.bend[None],
                recruit_scale=block.recruits[span],
                shape=block.form[None],
            )
            errors = block.f_error[span, None], block.ssb_error[span, None]
            return years, Advice(f[None, :, None], btrigger[None], *errors, weight)

        def record(memory: None, advice: Advice, year: Year, outcome: Outcome) -> tuple[None, list[Array]]:
            series = [outcome.ssb, *(summed(outcome.fishing.exposed * mass) for mass in year.yields)]
            return None, [each.astype(jnp.float32) for each in series]

        years, advice = inputs(np.s_[: count - self.kept])
        effort = f[:, None] * jnp.ones_like(block.bend)
        state = self._start(jax.tree.map(lambda each: each[0], years), effort, block.first_recruits)
        state, _ = project(dynamics, state, years, advice, observe=lambda *_: (None, None))
        years, advice = inputs(kept := np.s_[count - self.kept :])
        shares = pool.shares[block.draw, block.selectivity_row[kept]]
        mass = shares * pool.weights[block.draw, block.biology_row[kept]]
        parts = [mass[:, :, : mass.shape[2] // 2], mass][: 1 + self.has_discards]
        masses = [turned(summed(jnp.moveaxis(each, 2, 0)), kept) for each in parts]
        _, series = project(dynamics, state, years._replace(yields=masses), advice, observe=record)
        return series  # type: ignore[no-any-return]

    def _start(self, year: Year, effort: Array, recruits: Array) -> Any:
        """The age structure that each F settles to, with the mean of past recruitment."""
        f = year.selectivity[0] * effort
        survival = self.dynamics.equation.survival(year.mortality, f, 1.0)
        numbers = recruits * per_recruit(survival, self.dynamics.plus_group)
        ssb = self.dynamics.spawners(numbers, year, f).sum(axis=0)
        return Ring(numbers, jnp.zeros((), int), numbers[-1], (ssb,) * self.lag, effort)


@lru_cache(maxsize=16)
def compiled_kernel(kernel: Kernel, storable: bool) -> Compiled:
    return Compiled(kernel.run, f"eqsim {kernel}", storable=storable)


class Simulator:
    """Runs populations of one stock. `lag` is the years from spawning to recruitment."""

    def __init__(self, stocks: FittedStock, pool: Pool, lag: int, kept: int, device: str = "cpu") -> None:
        own = stocks.dynamics
        rates: BuiltInRates | OwnRates = OwnRates(own.equation)
        if is_built_in := type(own.equation) in (Baranov, Pope):
            is_pope, time = type(own.equation) is Pope, pool.biology.spawning_time
            rates = BuiltInRates(is_pope, bool((time > (0.5 if is_pope else 0)).any()))
            if not rates.fishes_before_spawning:
                # Then all that comes before spawning is the same at every F, and can be done once.
                fecundity = pool.biology.fecundity * np.exp(-pool.biology.mortality * time)
                pool = pool._replace(biology=pool.biology._replace(fecundity=fecundity, spawning_time=None))
        dynamics = Advised(rates, mixed, own.recruits_affect_parents, plus_group=own.plus_group)
        self.kernel = Kernel(dynamics, lag, kept, bool(pool.shares[:, :, pool.shares.shape[2] // 2 :].any()))
        self.program = compiled_kernel(self.kernel, is_built_in)
        self.pool, self.device = jax.device_put(pool, current_device()), device

    def series(self, populations: Populations, f: np.ndarray, btrigger: float | None) -> list[np.ndarray]:
        """Those of `Kernel.run` by F, year and population, for up to `F_A_CALL` values of F."""
        count, lanes = len(populations.bend), POPULATIONS_A_CALL[self.device]
        rest = np.pad(f, (0, F_A_CALL - f.size), "edge"), np.float64(btrigger or 0)
        series = np.empty((2 + self.kernel.has_discards, f.size, self.kernel.kept, count), np.float32)

        def one_block(first: int) -> None:
            with on_device(self.device):
                found = self.program(self.pool, populations.block(first, lanes), *rest)
            for whole, part in zip(series, found, strict=True):
                whole[..., first : first + lanes] = np.asarray(part).swapaxes(0, 1)[
                    : f.size, :, : count - first
                ]

        _in_threads(one_block, range(0, count, lanes))
        return list(series)

    def outcomes(
        self, populations: Populations, f: np.ndarray, btrigger: float | None, blim: float
    ) -> Outcomes:
        parts = []
        for first in range(0, f.size, F_A_CALL):
            series = self.series(populations, own := f[first : first + F_A_CALL], btrigger)
            ssb, landings, *catch = _in_threads(Spread.of, series, (0.05, 0.5, 0.5))
            parts.append(Outcomes(own, share_below(series[0], blim), ssb, landings, (*catch, landings)[0]))
        return Outcomes.joined(parts)


def _in_threads(function: Any, *arguments: Any) -> list[Any]:
    threads = ThreadPoolExecutor(core_count(), thread_name_prefix="jaxassess-eqsim")
    try:
        return list(threads.map(function, *arguments))
    finally:
        threads.shutdown(cancel_futures=True)
