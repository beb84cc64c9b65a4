"""What a survey sees of a stock."""

from dataclasses import dataclass

from jaxassess.arrays import Array, Float
from jaxassess.population.dynamics import Dynamics, Year
from jaxassess.population.survival import mean_alive


@dataclass(frozen=True)
class Survey:
    start: float
    """The time of year, as is `end`. The index is the mean between them."""
    end: float
    of_spawners: bool
    """An index of spawning biomass, which has no timing or weights of its own."""
    has_power: bool

    def at_age(
        self,
        dynamics: Dynamics,
        year: Year,
        numbers: Float[Array, "age ..."],
        pressure: Float[Array, "age ..."],
        availability: Float[Array, "age ..."],
        power: Float[Array, "age ..."],
    ) -> Float[Array, "age ..."]:
        """What each age adds to the expected index. `availability` is catchability times weight."""
        if self.of_spawners:
            return availability * dynamics.spawners(numbers, year, pressure)
        if self.start == self.end:
            alive = dynamics.equation.survival(year.mortality, pressure, self.start)
        else:
            total = year.mortality + dynamics.equation.instantaneous(pressure)
            alive = mean_alive(total, self.start, self.end)
        return availability * (numbers**power if self.has_power else numbers) * alive
