"""Numbers as people read them."""

import math
from numbers import Integral, Real
from typing import Any


def shown(value: Any) -> str:
    """Four significant figures, or whole numbers from 1,000 up. What is missing is a dash."""
    if value is None or (isinstance(value, Real) and math.isnan(value)):
        return "-"
    if isinstance(value, bool) or type(value).__name__ == "bool":
        return "yes" if value else "no"
    if isinstance(value, _Fixed):
        return f"{value:,.2f}"
    if isinstance(value, Integral) or not isinstance(value, Real):
        return str(value)
    return f"{value:,.0f}" if 1000 <= abs(float(value)) < 1e12 else f"{value:.4g}"


def rounded(value: Any) -> str:
    """Three significant figures, for a sentence."""
    return shown(None if value is None else float(f"{value:.3g}"))


class _Fixed(float):
    """A number shown to two decimals."""


def fixed(value: float | None) -> float | None:
    """Mark a likelihood, whose decimals matter however large it is."""
    return None if value is None else _Fixed(value)
