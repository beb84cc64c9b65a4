"""What one year of a forecast aims at. This needs no JAX."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from jaxassess.arrays import Array, Float

Measure = Literal["fbar", "catch", "landings", "ssb", "ssb_next"]
MEASURES: tuple[Measure, ...] = ("fbar", "catch", "landings", "ssb", "ssb_next")


class Control(NamedTuple):
    """How the fleets follow one multiplier. Efforts are multiples of each fleet's recent effort."""

    effort: Float[Array, " fleet"]
    """For each unit of the multiplier, as is `share`."""
    held_effort: Float[Array, " fleet"]
    share: Float[Array, " fleet"] | None
    """Of the landings. It and `held_landings` are None where every fleet follows an effort."""
    held_landings: Float[Array, " fleet"] | None

    @classmethod
    def together(cls, fleets: int) -> "Control":
        return cls(np.ones(fleets), np.zeros(fleets), None, None)

    @property
    def is_together(self) -> bool:
        """Whether the fleets keep their proportions, and so act as one."""
        return self.share is None and bool(self.effort.all())


@dataclass(frozen=True)
class Goal:
    """A value for a measure, which the multiplier is solved to give."""

    measure: Measure | None
    """None where every fleet is held."""
    value: float
    control: Control
    is_multiple: bool = False
    """The value is a multiple of the year before's mean F."""
    trigger: float = 0.0
    """Below this spawning biomass, the value falls in proportion."""
    reads_last_ssb: bool = False
    """The trigger meets the year before's spawning biomass, and not this year's."""
    least_ssb: float | None = None
    """F is cut, as far as zero, to leave this much of the `judged_ssb`."""
    judged_ssb: Measure = "ssb_next"
    probability: float | None = None
    """With `ssb_next`: the share of simulations that must end above the value."""
    in_each: bool = False
    """Every simulation meets it, and not just their median."""
