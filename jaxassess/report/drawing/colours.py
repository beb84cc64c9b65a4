"""Colours that readers with a colour deficiency can tell apart."""

from typing import Any

import numpy as np

# Okabe and Ito's.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#8C6D31"]
GREY, BLACK = "#555555", "#000000"
# Five stops of van der Walt and Smith's viridis, ending short of its palest yellow.
_ORDERED = np.array([(68, 1, 84), (62, 74, 137), (38, 130, 142), (53, 183, 121), (189, 223, 38)])
_SIGNED = np.array([(213, 94, 0), (247, 247, 247), (0, 114, 178)])


def colour(number: int) -> str:
    return COLOURS[number % len(COLOURS)]


def line_style(number: int) -> dict[str, Any]:
    """A colour, and a dash pattern once the colours run out."""
    return {"color": colour(number), "linestyle": ["-", "--", ":", "-."][number // len(COLOURS) % 4]}


def ordered(share: float) -> str:
    """From dark at 0 to light at 1, for ages, years and the like."""
    return _between(_ORDERED, share)


def signed(value: float) -> str:
    """From orange at -1, through white, to blue at 1."""
    return _between(_SIGNED, (value + 1) / 2)


def shade(value: float) -> str:
    """As `signed`, but pale enough to lie behind text."""
    return signed(0.55 * value)


def _between(stops: np.ndarray, share: float) -> str:
    places = np.linspace(0, 1, len(stops))
    return "#" + "".join(
        f"{round(np.interp(np.nan_to_num(share, nan=0.5), places, each)):02X}" for each in stops.T
    )
