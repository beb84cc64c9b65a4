"""One axis of a panel: its limits, its ticks, and the scale of its unit. Panels may share one."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

_MARGIN = 0.05
_POWERS = {1e3: "thousand", 1e6: "million", 1e9: "billion", 1e12: "trillion"}
_LONGEST = 1e5
"""A unit is scaled once its ticks would reach this."""


@dataclass(eq=False)
class Axis:
    least: float = math.inf
    """Of all that is drawn, as is `most`."""
    most: float = -math.inf
    low: float | None = None
    """Stated in place of what the data need, as is `high`."""
    high: float | None = None
    stops_at_zero: bool = False
    """Bars stand on zero, so it has no margin there."""
    is_whole: bool = False
    """Of years or ages."""
    names: Sequence[str] = ()
    """In place of the numbers 0, 1, 2, ..."""
    scale: float = 1.0
    """Ticks show the values over this."""
    is_hidden: bool = False

    def take_in(self, *values: Any) -> None:
        for each in values:
            each = np.asarray(each, float)
            if (each := each[np.isfinite(each)]).size:
                self.least, self.most = min(self.least, float(each.min())), max(self.most, float(each.max()))

    @property
    def limits(self) -> tuple[float, float]:
        least, most = (self.least, self.most) if self.least <= self.most else (0.0, 1.0)
        least = least if self.low is None else min(self.low, most)
        margin = _MARGIN * (most - least)
        if self.is_whole and most - least < 1:
            margin = 1.05 - (most - least) / 2
        elif margin <= 1e-12 * abs(most):
            margin = _MARGIN * abs(most) or 1.0
        low = least - margin * (not (self.stops_at_zero and least == 0 < most))
        high = most + margin * (not (self.stops_at_zero and least < most == 0))
        low, high = low if self.low is None else self.low, high if self.high is None else self.high
        return (low, high) if low != high else (low, low + 1.0)

    def ticks(self, most: int) -> list[tuple[float, str]]:
        """Round values within the limits, `most` steps of them at most, with their labels."""
        if self.names or self.is_hidden:
            return list(enumerate(self.names))
        low, high = sorted(self.limits)
        least_step = max((high - low) / max(most, 2), float(self.is_whole))
        power = 10 ** math.floor(math.log10(least_step))
        rounds = (1, 2, 5, 10) if self.is_whole else (1, 2, 2.5, 5, 10)
        step = next(power * each for each in rounds if power * each >= least_step * (1 - 1e-9))
        places = range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
        if len(places) < 2 and most < 8:
            # One tick gives no scale.
            return self.ticks(most + 1)
        return [(place * step, self.shown(place * step)) for place in places]

    def shown(self, value: float) -> str:
        value /= self.scale
        if self.is_whole:
            return f"{value:.0f}"
        return f"{value:,.10g}" if 1000 <= abs(value) < 1e9 else f"{value + 0.0:.6g}"

    def scaled_label(self, label: str, units: Mapping[str, str]) -> str:
        """If a label has one of the `units` in brackets and the values are long, scale both."""
        mass, numbers = units.get("mass"), units.get("numbers")
        found = re.search(rf"\(({'|'.join(re.escape(each) for each in (mass, numbers) if each)})[ )]", label)
        if not found or not found[1] or self.names or self.is_whole:
            return label
        own = next((power for power, word in _POWERS.items() if found[1] == f"{word}s"), 1.0)
        top = max(map(abs, self.limits))
        if top < (_LONGEST if own == 1 else 5e3):
            return label
        power = max(each for each in _POWERS if each <= max(top * own / 2, 1e3))
        self.scale = power / own
        unit = f"{_POWERS[power]} {found[1]}" if own == 1 else f"{_POWERS[power]}s"
        return label[: found.start(1)] + unit + label[found.end(1) :]
