"""EqSim's runs of one stock, on a stated grid of F or on one that grows until it holds what is sought."""

from collections.abc import Callable

import numpy as np

from jaxassess.advice.eqsim_stock import EqsimStock
from jaxassess.management.eqsim import F_A_CALL, Simulator, pool_of
from jaxassess.management.eqsim_curves import Curves
from jaxassess.management.eqsim_noise import Chance, Errors, Populations, Rows
from jaxassess.management.eqsim_points import Outcomes, Spread

_PILOT_POPULATIONS, _FIRST_VALUES = 100, 2 * F_A_CALL
_STEPS = np.outer(10.0 ** np.arange(-4, 1), [1, 1.5, 2, 2.5, 3, 4, 5, 7.5]).ravel()


class Runs:
    """`mixed` populations have the file's curves and errors. Those of `exact` have no error, and mean biology."""

    def __init__(self, stock: EqsimStock, blim: float, device: str) -> None:
        self.spec, self.blim, self.error = (spec := stock.file.spec), blim, stock.file.document.error
        self.chance = chance = Chance(spec.seed, spec.populations, spec.years, stock.pairs)
        counts = stock.choices.biology.size, stock.selectivity_years.size
        self.curves = chance.curves(list(set(spec.recruitment.curves)), stock.breakpoint)
        drawn = Rows(counts[0], not spec.biology.mean), Rows(counts[1], not spec.selectivity.mean)
        self.mixed = self._populations(self.curves, Errors(**spec.errors.model_dump()), *drawn)
        at_blim = self.curves if spec.rules.flim_curves == "mixed" else chance.curves(["segmented"], blim)
        self.exact = self._populations(at_blim, Errors(), *(Rows(count, False) for count in counts))
        pool = pool_of(stock.stocks, stock.choices.biology, stock.selectivity_years)
        self.simulator = Simulator(stock.stocks, pool, stock.choices.lag, spec.kept_years, device)
        # As in `yield`, fishing ends where the most fished age reaches the model's limit on F.
        most = getattr(stock.stocks.dynamics.equation, "max_f", 3.0)
        self.highest_f = most / float(np.median(pool.selectivity[:, -1].max(axis=1)))
        self.grid = self._first_grid() if spec.f is None else spec.f.f

    def autocorrelation(self, curves: Curves) -> np.ndarray:
        stated = self.spec.recruitment.autocorrelation
        return (
            curves.autocorrelation(self.chance.pairs)
            if stated is True
            else np.full(curves.sd.shape, 1.0 * stated)
        )

    def yields(self, run: Outcomes) -> Spread:
        return run.catch if self.spec.maximise == "catch" else run.landings

    def on(self, f: np.ndarray, populations: Populations, btrigger: float | None = None) -> Outcomes:
        run = self.simulator.outcomes(populations, f, btrigger, self.blim)
        if not np.isfinite([run.ssb.mean, run.catch.mean]).all():
            cause = (
                "some simulated stocks are not a number, as when recruits that spawn at age 0 never settle."
            )
            raise self.error("recruitment.curves", f"{cause} Choose other curves, or an extra_lag of 1.")
        return run

    def until(
        self, enough: Callable[[Outcomes], bool], populations: Populations, btrigger: float | None = None
    ) -> Outcomes:
        run = self.on(self.grid, populations, btrigger)
        while self.spec.f is None and run.f[-1] < 0.99 * self.highest_f and not enough(run):
            more = np.linspace(run.f[-1], min(2 * run.f[-1], self.highest_f), F_A_CALL + 1)[1:]
            run = Outcomes.joined([run, self.on(more.round(8), populations, btrigger)])
        return run

    def _populations(self, curves: Curves, errors: Errors, *rows: Rows) -> Populations:
        clip = self.spec.recruitment.clip
        return self.chance.populations(curves, self.autocorrelation(curves), clip, errors, *rows)

    def _first_grid(self) -> np.ndarray:
        """Round steps to where a few populations' yield has clearly fallen, or their risk has become high."""
        trial = self.highest_f * np.geomspace(0.004, 1, F_A_CALL)
        pilot = self.on(trial, self.mixed.block(0, _PILOT_POPULATIONS))
        yields = self.yields(pilot).at(0.5)
        past_peak = np.arange(trial.size) > np.argmax(yields)
        ended = past_peak & ((yields < 0.85 * yields.max()) | (pilot.risk.mean(axis=1) > 0.5))
        # A low peak needs fine steps, however slowly yield falls after it.
        top = min(trial[ended].min(initial=self.highest_f), 4 * trial[np.argmax(yields)])
        steps = _STEPS[self.highest_f >= _STEPS * (_FIRST_VALUES - 1)]
        step = steps[min(int(np.searchsorted(steps, top / (_FIRST_VALUES - 1))), steps.size - 1)]
        return (step * np.arange(_FIRST_VALUES)).round(8)
