"""The look that all figures share."""

import io
import math
from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import FuncFormatter, MaxNLocator

from jaxassess.io.results import Record

WIDTH = 9.0
# Okabe and Ito's colours, which readers with a colour deficiency can tell apart.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#8C6D31"]
GREY = "#555555"
_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": cycler(color=COLOURS),
    "figure.labelsize": 9.5,
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "lines.linewidth": 1.4,
    "lines.markersize": 3.2,
    "text.parse_math": False,
    "text.usetex": False,
}
Arguments = ParamSpec("Arguments")
Drawn = TypeVar("Drawn")


class ShownFigure(Figure):
    """A figure that a notebook shows without pyplot."""

    def _repr_png_(self) -> bytes:
        return png(self, 100)


def png(figure: Figure, dpi: int) -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=dpi, pil_kwargs={"compress_level": 3})
    return image.getvalue()


def styled(draw: Callable[Arguments, Drawn]) -> Callable[Arguments, Drawn]:
    """Draw in our style, and leave the user's own matplotlib settings alone."""

    @wraps(draw)
    def with_style(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Drawn:
        with matplotlib.rc_context(_STYLE), np.errstate(invalid="ignore", divide="ignore"):
            return draw(*arguments, **keywords)

    return with_style


def panels(
    count: int, sources: Sequence[Record], columns: int = 3, height: float = 2.2, **shared: Any
) -> tuple[Figure, list[Axes]]:
    """A grid of axes. A figure from simulated data or an unconverged fit says so, wherever it is pasted."""
    columns = 2 if (count, columns) == (4, 3) else min(columns, count)
    rows = math.ceil(count / columns)
    figure = ShownFigure(figsize=(WIDTH if count > 1 else 6.5, height * rows + 0.4), layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False, **shared).ravel()
    for place in range(count, grid.size):
        grid[place].remove()
        grid[place - columns].tick_params(labelbottom=True)
    notes = " ".join(source.summary["note"] for source in sources).lower()
    marks = [f"{word.capitalize()} data" for word in ("simulated", "illustrative") if word in notes]
    marks += ["NOT CONVERGED"] * any(not source.summary.get("converged", True) for source in sources)
    if marks:
        figure.suptitle(". ".join(marks), x=0.995, ha="right", fontsize=8.5, color="#B00020")
    return figure, list(grid[:count])


def colour(number: int) -> str:
    return COLOURS[number % len(COLOURS)]


def line_style(number: int) -> dict[str, Any]:
    """A colour, and a dash pattern once the colours run out."""
    return {"color": colour(number), "linestyle": ["-", "--", ":", "-."][number // len(COLOURS) % 4]}


def tidy(axes: Axes, *, from_zero: bool = True, whole_x: bool = True) -> None:
    """Plain numbers on both axes, with years and ages as whole numbers."""
    plain = FuncFormatter(lambda value, _: f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.6g}")
    axes.yaxis.set_major_formatter(plain)
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
    axes.xaxis.set_major_locator(MaxNLocator(5 if whole_x else 4, integer=whole_x, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.0f}") if whole_x else plain)
    if from_zero:
        axes.set_ylim(bottom=0)


def band(
    axes: Axes, x: Any, middle: Any, lower: Any, upper: Any, label: str | None = None, **style: Any
) -> None:
    """A line with its interval."""
    (line,) = axes.plot(x, middle, label=label, **style)
    axes.fill_between(x, lower, upper, color=line.get_color(), alpha=0.18, linewidth=0)


def legend(figure: Figure, columns: int = 4, title: str | None = None) -> None:
    """One legend below the panels, for every label in them."""
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if entries:
        columns = max(1, min(columns, len(entries), 120 // (max(map(len, entries)) + 8)))
        figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns, title=title)


def quantity_label(record: Record, quantity: str) -> str:
    """The name of a quantity with its unit."""
    units = record.summary.get("units", {})
    mass, numbers = units.get("mass", "t"), units.get("numbers", "thousands")
    first, last = record.summary.get("stock", {}).get("fbar_ages", ("", ""))
    return {
        "ssb": f"Spawning biomass ({mass})",
        "recruits": f"Recruits ({numbers})",
        "fbar": f"Mean F, ages {first}-{last}" if first != "" else "Mean F",
        "biomass": f"Total biomass ({mass})",
        "catch": f"Catch ({mass})",
        "tac": f"TAC ({mass})",
        "exploitable_biomass": f"Exploitable biomass ({mass})",
        "relative_ssb": "Spawning biomass over unfished",
    }.get(quantity, quantity)
