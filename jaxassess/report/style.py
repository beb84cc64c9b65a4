"""The look that all figures share."""

import io
import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import wraps
from typing import Any, ParamSpec

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import FuncFormatter, MaxNLocator

from jaxassess.arrays import Array, Bool, Float
from jaxassess.io.results import Record
from jaxassess.report import fonts

WIDTH = 9.0
# Okabe and Ito's colours, which readers with a colour deficiency can tell apart.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#8C6D31"]
GREY = "#555555"
SERIES = ("ssb", "recruits", "fbar", "biomass")
"""The time series that figures show unless asked for others."""
_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    # Otherwise every tick label is measured again, in case one is in the title's way.
    "axes.titley": 1.0,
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


class ShownFigure(Figure):
    """A figure that a notebook shows without pyplot."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=100)
        return image.getvalue()

    def savefig(self, *arguments: Any, **keywords: Any) -> None:
        with _without_glyph_warnings():
            super().savefig(*arguments, **keywords)


@contextmanager
def _without_glyph_warnings() -> Iterator[None]:
    """`fonts` has said once what matplotlib would say for every character."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


class _WholeTicks(MaxNLocator):
    """Ticks for years or ages. A single year gets one more each side, where matplotlib would add a century."""

    def __init__(self) -> None:
        super().__init__(5, integer=True, steps=[1, 2, 5, 10])

    def nonsingular(self, v0: float, v1: float) -> tuple[float, float]:
        middle = (v0 + v1) / 2
        return (middle - 1, middle + 1) if abs(v1 - v0) < 1 else super().nonsingular(v0, v1)


def png(figure: Figure, dpi: int) -> bytes:
    """A figure that is of no further use, as an image. `savefig` would draw it twice."""
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        if not axis.get_label_text():
            # To place even an empty label, matplotlib measures every tick label.
            axis.set_label_coords(0.5, 0.5)
    figure.set_dpi(dpi)
    image = io.BytesIO()
    with _without_glyph_warnings():
        FigureCanvasAgg(figure).print_png(image, pil_kwargs={"compress_level": 3})
    return image.getvalue()


def styled(draw: Callable[Arguments, Figure]) -> Callable[Arguments, Figure]:
    """Draw in our style, and leave the user's own matplotlib settings alone.

    The figure then gets a legend unless it has one, marks where a line is a single point, and its labels' fonts.
    """

    @wraps(draw)
    def with_style(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Figure:
        with matplotlib.rc_context(_STYLE), np.errstate(invalid="ignore", divide="ignore"):
            figure = draw(*arguments, **keywords)
            if not figure.legends and not any(axes.get_legend() for axes in figure.axes):
                legend(figure)
        for line in (line for axes in figure.axes for line in axes.lines):
            if line.get_marker() == "None" and (lone := _lone(*np.transpose(line.get_xydata()))).any():
                line.set(marker="_", markersize=9, markeredgewidth=1.6, markevery=lone.tolist())
        fonts.fall_back(figure)
        return figure

    return with_style


def _lone(*coordinates: Float[Array, " point"]) -> Bool[Array, " point"]:
    """Which points have no neighbour, so that no line or band passes through them."""
    seen = np.pad(np.isfinite(coordinates).all(axis=0), 1)
    return seen[1:-1] & ~seen[:-2] & ~seen[2:]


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
    marks += dict.fromkeys(source.caution for source in sources if source.caution)
    if marks:
        figure.suptitle(". ".join(marks), x=0.995, ha="right", fontsize=8.5, color="#B00020")
    return figure, list(grid[:count])


def colour(number: int) -> str:
    return COLOURS[number % len(COLOURS)]


def line_style(number: int) -> dict[str, Any]:
    """A colour, and a dash pattern once the colours run out."""
    return {"color": colour(number), "linestyle": ["-", "--", ":", "-."][number // len(COLOURS) % 4]}


def tidy(
    axes: Axes, *, from_zero: bool = True, whole_x: bool = True, whole_y: bool = False, **labels: Any
) -> None:
    """Finish a panel: its title and labels, and plain numbers on both axes, whole ones for years and ages."""
    axes.set(**labels)
    plain = FuncFormatter(lambda value, _: f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.6g}")
    axes.yaxis.set_major_formatter(plain)
    axes.yaxis.set_major_locator(_WholeTicks() if whole_y else MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
    axes.xaxis.set_major_locator(_WholeTicks() if whole_x else MaxNLocator(4, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.0f}") if whole_x else plain)
    axes.autoscale_view()
    if from_zero:
        # matplotlib's margin is a share of the values' range, and would cut the top point of a few close ones.
        least_top = 1.03 * axes.dataLim.y1 if axes.get_autoscaley_on() else -np.inf
        axes.set_ylim(0, max(axes.get_ylim()[1], least_top))


def name_rows(axes: Axes, names: Sequence[str] | np.ndarray, margin: float = 0.5, **style: Any) -> None:
    """Label the heights 0, 1, 2, ... with names, from the top down."""
    axes.set_yticks(range(len(names)), names, **style)
    axes.set_ylim(len(names) - 1 + margin, -margin)


def band(
    axes: Axes,
    x: Float[Array, " point"],
    middle: Float[Array, " point"],
    lower: Float[Array, " point"],
    upper: Float[Array, " point"],
    label: str | None = None,
    **style: Any,
) -> None:
    """A line with its interval."""
    (line,) = axes.plot(x, middle, label=label, **style)
    axes.fill_between(x, lower, upper, color=line.get_color(), alpha=0.18, linewidth=0)
    limits = np.array([x, lower, upper], dtype=float)
    if (lone := _lone(*limits)).any():
        axes.vlines(*limits[:, lone], color=line.get_color(), alpha=0.25, linewidth=6)


def by_year(axes: Axes, rows: Any, label: str | None = None, **style: Any) -> None:
    """The estimates and intervals in some rows of a table of time series."""
    band(axes, rows["year"], rows["estimate"], rows["lower"], rows["upper"], label, **style)


def legend(figure: Figure, columns: int = 6, title: str | None = None) -> None:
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
