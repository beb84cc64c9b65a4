"""Measures of a stock. One definition serves its past, its projection and its equilibrium."""

from dataclasses import dataclass

import jax

from jaxassess.arrays import Array, Float
from jaxassess.population.dynamics import Dynamics, Year
from jaxassess.population.stock import Structure


@jax.tree_util.register_static
@dataclass(frozen=True)
class Measures:
    structure: Structure
    """Its surveys are the indices that are followed."""
    index_names: tuple[str, ...]
    exploitable_ages: tuple[int, int]
    """Positions of the first age and of one past the last."""

    @property
    def dynamics(self) -> Dynamics:
        return self.structure.dynamics

    def of(
        self,
        year: Year,
        numbers: Float[Array, "age ..."],
        pressure: Float[Array, "age ..."],
        ssb: Float[Array, "..."],
        weight: Float[Array, "age ..."],
        availability: Float[Array, "index age ..."],
        power: Float[Array, "index age ..."],
    ) -> dict[str, Array]:
        """Numbers and biomasses are at the start of the year, and indices without observation error."""
        exploitable = slice(*self.exploitable_ages)
        indices = self.structure.indices(year, numbers, pressure, availability, power)
        return {
            "ssb": ssb,
            "relative_ssb": ssb / year.ssb0,
            "recruits": numbers[0],
            "fbar": self.structure.fbar(self.dynamics.equation.instantaneous(pressure), numbers, weight),
            "numbers": numbers.sum(axis=0),
            "biomass": (numbers * weight).sum(axis=0),
            "exploitable_numbers": numbers[exploitable].sum(axis=0),
            "exploitable_biomass": (numbers * weight)[exploitable].sum(axis=0),
        } | {f"index_{name}": each.sum(axis=0) for name, each in zip(self.index_names, indices, strict=True)}
