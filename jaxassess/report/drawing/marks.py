"""What a panel may hold. Sizes are in points, and positions in the units of the data."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxassess.arrays import Array, Bool, Float

Values = Float[Array, " item"]


class Look(NamedTuple):
    """Dashes and markers are written as in matplotlib. With no dashes there is no line."""

    color: str
    alpha: float = 1.0
    width: float = 1.4
    dashes: str = "-"
    marker: str = ""
    size: float = 3.2
    is_hollow: bool = False


@dataclass
class Line:
    x: Values
    y: Values
    look: Look
    marked: Bool[Array, " item"] | None = None
    """The points that have the marker, if not all."""


@dataclass
class Bubbles:
    x: Values
    y: Values
    areas: Values
    colors: np.ndarray
    alpha: float


@dataclass
class Area:
    x: Values
    lower: Values
    upper: Values
    look: Look


@dataclass
class Boxes:
    left: Values
    right: Values
    bottom: Values
    top: Values
    colors: np.ndarray
    alpha: float


@dataclass
class Segments:
    x: Float[Array, "2 item"]
    y: Float[Array, "2 item"]
    look: Look


@dataclass
class Rule:
    """A line across the whole panel."""

    value: float
    is_vertical: bool
    look: Look
    name: str | None = None


@dataclass
class Note:
    x: float
    y: float
    text: str
    color: str = "#000000"
    size: float = 9.0
    offset: tuple[float, float] = (0.0, 0.0)
    ha: str = "left"
    va: str = "bottom"
    is_upright: bool = False
    """It reads upwards. `ha` and `va` still place it as it stands."""


class Level(NamedTuple):
    """The label of a rule. It stands clear of the data, and moves aside for its neighbours."""

    value: float
    text: str
    color: str


Mark = Line | Bubbles | Area | Boxes | Segments | Rule | Note
LEVEL_SIZE = 7.5


def lone(*coordinates: Values) -> Bool[Array, " item"]:
    """Which points have no neighbour, so that no line or band passes through them."""
    seen = np.pad(np.isfinite(coordinates).all(axis=0), 1)
    return seen[1:-1] & ~seen[:-2] & ~seen[2:]


def spread_out(places: np.ndarray, gap: float) -> np.ndarray:
    """The nearest positions to some rising `places` that are `gap` apart, and between 0 and 1 if they fit."""
    steps = gap * np.arange(places.size)
    # With the gaps taken out, this is isotonic regression: neighbours that are out of order share their mean.
    groups: list[list[float]] = []
    for value in places - steps:
        groups.append([value])
        while len(groups) > 1 and np.mean(groups[-2]) > np.mean(groups[-1]):
            groups[-2:] = [groups[-2] + groups[-1]]
    packed = np.concatenate([[np.mean(group)] * len(group) for group in groups])
    return np.clip(packed, gap / 2, 1 - gap / 2 - steps[-1]) + steps
