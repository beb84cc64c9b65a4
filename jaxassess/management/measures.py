"""Measures of a stock. One definition serves its past, its projection and its equilibrium."""

from dataclasses import dataclass
from typing import Any

from jaxassess.population.catch import CatchEquation
from jaxassess.population.dynamics import Outcome


@dataclass(frozen=True)
class Measures:
    spawning_time: float
    fbar_ages: tuple[int, int]
    """Positions of the first age and of one past the last, as is `exploitable_ages`."""
    exploitable_ages: tuple[int, int]
    index_names: tuple[str, ...]
    index_times: tuple[float | None, ...]
    """None for an index of spawning biomass."""

    def of(
        self, equation: CatchEquation, outcome: Outcome, mortality: Any, weight: Any, availability: Any
    ) -> dict[str, Any]:
        """Numbers and biomasses are at the start of the year, and indices without observation error."""
        numbers, pressure, exploitable = (
            outcome.numbers,
            outcome.fishing.pressure,
            slice(*self.exploitable_ages),
        )
        measures = {
            "ssb": outcome.ssb,
            "recruits": numbers[0],
            "fbar": equation.instantaneous(pressure[slice(*self.fbar_ages)]).mean(axis=0),
            "numbers": numbers.sum(axis=0),
            "biomass": (numbers * weight).sum(axis=0),
            "exploitable_numbers": numbers[exploitable].sum(axis=0),
            "exploitable_biomass": (numbers * weight)[exploitable].sum(axis=0),
        }
        for place, (name, time) in enumerate(zip(self.index_names, self.index_times, strict=True)):
            if time is None:
                # Such an index's availability is its catchability, at every age.
                measures[f"index_{name}"] = availability[place, 0] * outcome.ssb
            else:
                alive = numbers * equation.survival(mortality, pressure, time)
                measures[f"index_{name}"] = (availability[place] * alive).sum(axis=0)
        return measures
