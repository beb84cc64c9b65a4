"""ADMB's files of parameter values, `.par` and `.pin`, and its tables of errors, `.std` and `.cor`."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxassess.errors import InputError, counted, listed
from jaxassess.formats.admb_dat import DatFile, Words
from jaxassess.formats.lines import fault, number, read_lines
from jaxassess.inference.intervals import Interval
from jaxassess.io.results import Record, new_summary
from jaxassess.kinds.records import quantities

MAX_ROWS = 100_000
MAX_CORRELATED = 3000
LARGEST_GRADIENT = 1e-3
"""ADMB aims at 1e-4, and often stops a little short of it."""
_SUBSCRIPTS = re.compile(r"(\[\d{1,9}\]){1,7}$")
_RUN = (".par", ".std", ".cor")
_HEADER = ("Number of parameters", "Objective function value", "Maximum gradient component")


class Block(NamedTuple):
    """The values under one name, a row for each line."""

    first: int
    """The place in the file of its first value."""
    rows: list[np.ndarray]

    @property
    def values(self) -> np.ndarray:
        return np.concatenate(self.rows)


def admb_name(name: str) -> str:
    """A name as one word that R's readers take whole."""
    return re.sub(r"""[\s#'"\[\]]""", "_", name)


def read_par(path: str | Path) -> dict[str, Any]:
    """The values in a `.par` file, or in a `.pin` file that has a `# name:` above each parameter.

    Each is a number, a vector, a matrix or, if its rows differ in length, a list of vectors.
    """
    values: dict[str, Any] = {}
    for name, (_, rows) in named_blocks(Words(path)).items():
        is_ragged = len({row.size for row in rows}) > 1
        values[name] = rows if is_ragged else np.squeeze(rows)[()]
    return values


def named_blocks(file: Words) -> dict[str, Block]:
    """`name[1]`, `name[2]` and so on are the rows of `name`."""
    if not file.words:
        raise file.error(0, "the file has no values.")
    headings: dict[int, str] = {}
    for place, text, is_alone in file.comments:
        is_name = (
            is_alone and place < len(file.words) and re.fullmatch(r"[^\s:]*[^\W\d][^\s:]* ?:?", text[:200])
        )
        # A remark of one word does not displace a heading that has its colon.
        if is_name and (text.endswith(":") or not headings.get(place, "").endswith(":")):
            headings[place] = text
    if any(text.endswith(":") for text in headings.values()):
        headings = {place: text for place, text in headings.items() if text.endswith(":")}
    if 0 not in headings:
        raise file.error(0, f"{file.words[0][:30]!r} has no name. Put a line such as '# log_q:' above it.")
    blocks: dict[str, Block] = {}
    seen = set()
    for (first, text), end in zip(headings.items(), [*list(headings)[1:], len(file.words)], strict=True):
        heading = text.rstrip(": ")
        if heading in seen:
            raise file.error(first, f"'{heading}' is given twice. Remove one.")
        seen.add(heading)
        rows = np.split(file.numbers(heading, first, end), np.flatnonzero(np.diff(file.lines[first:end])) + 1)
        blocks.setdefault(_SUBSCRIPTS.sub("", heading), Block(first, [])).rows.extend(rows)
    return blocks


def read_start(path: Path, sizes: Mapping[str, int]) -> tuple[dict[str, np.ndarray], list[str]]:
    """Flat values by name, for parameters of these sizes in their declared order; and any warning.

    ADMB goes by order alone. Names come first here, so that a file from another version of a model still serves.
    """
    file, ours = Words(path), {admb_name(name): name for name in sizes}
    is_par = path.suffix.lower() == ".par" or not np.isnan(_header(file)[1])
    try:
        blocks = {ours.get(name, name): block for name, block in named_blocks(file).items()}
    except InputError:
        if is_par:
            raise
        blocks = {}
    firsts = dict(zip(sizes, np.cumsum([0, *sizes.values()]), strict=False))
    known = [name for name in blocks if name in sizes]
    in_order = len(file.words) == sum(sizes.values()) and all(blocks[n].first == firsts[n] for n in known)
    if is_par or (known and not in_order):
        for name in known:
            if (size := blocks[name].values.size) != sizes[name]:
                cause = f"'{name}' has {counted(size, 'value')}, and the model needs {sizes[name]}."
                raise file.error(blocks[name].first, f"{cause} Correct it, or remove it with its name.")
        return {name: block.values for name, block in blocks.items()}, []
    # A name out of place, among comments that are not all names, would be passed over in silence.
    for place, text, is_alone in file.comments:
        name = ours.get(text.rstrip(": "), "")
        if name and is_alone and sizes[name] and firsts[name] != place:
            cause = (
                f"in the order declared '{name}' begins at value {firsts[name] + 1}, and here at {place + 1}."
            )
            raise file.error(place, f"{cause} Give every value in order, or '# name:' above each parameter.")
    with DatFile(path, strict=False) as pin:
        values = {name: pin.number(name, size) for name, size in sizes.items()}
    if left := len(file.words) - sum(sizes.values()):
        cause = (
            f"the file goes on for {counted(left, 'value')} after the last parameter, '{list(sizes)[-1]}'."
        )
        raise file.error(len(file.words) - left, f"{cause} Give one value for each element, in order.")
    strangers = [name for name in blocks if name not in sizes]
    note = f"{path.name} is read in the order declared, since these are not parameters: {listed(strangers)}."
    return values, [note] * bool(strangers)


def _header(file: Words) -> list[float]:
    """The number of parameters, the objective and the largest gradient. Old files have only the objective."""
    text = next((text for place, text, _ in file.comments if not place and _HEADER[1] in text), "")
    found = [re.search(rf"{label} *= *(\S+)", text) for label in _HEADER]
    return [np.nan if not each or (value := number(each[1])) is None else value for each in found]


class Errors(NamedTuple):
    """The rows of a `.std` or `.cor` file: the active parameters, and then the derived quantities."""

    names: list[str]
    estimate: np.ndarray
    se: np.ndarray
    correlation: np.ndarray | None


def read_errors(path: Path) -> Errors:
    is_cor = path.suffix.lower() == ".cor"
    names, rows, has_heading = list[str](), list[np.ndarray](), False
    for line, text in enumerate(read_lines(path), 1):
        words = text.split(maxsplit=MAX_CORRELATED + 4)
        if not has_heading or not words:
            has_heading = has_heading or words[:2] == ["index", "name"]
            continue
        if len(rows) == (most := MAX_CORRELATED if is_cor else MAX_ROWS):
            raise fault(path, line, f"the file exceeds the limit of {most:,} rows.")
        name, wanted = "".join(words[1:2])[:200], 2 + (len(rows) + 1) * is_cor
        values = [number(word) for word in words[2:]]
        if words[0] != str(len(rows) + 1) or len(values) != wanted or None in values:
            cause = (
                f"the row of '{name}' needs the index {len(rows) + 1}, its name and {wanted} finite numbers."
            )
            raise fault(path, line, f"{cause} Run ADMB again, or remove the file.")
        names.append(name)
        rows.append(np.array(values))
    if not rows:
        raise fault(path, 1, "there are no rows under a heading 'index name value std.dev'. Run ADMB again.")
    correlation = None
    if is_cor:
        correlation = np.zeros((len(rows), len(rows)))
        for place, row in enumerate(rows):
            correlation[place, : place + 1] = correlation[: place + 1, place] = row[2:]
    estimate, se = np.array([row[:2] for row in rows]).T
    return Errors(names, estimate, se, correlation)


def is_run(path: Path) -> bool:
    """Whether a path is one of ADMB's result files, or a folder with some."""
    return any(each.suffix.lower() in _RUN for each in (path.glob("*") if path.is_dir() else [path]))


def run_files(path: Path) -> dict[str, Path]:
    """The `.par`, `.std` and `.cor` of a run by suffix, from any one of them, their stem or their folder."""
    folder = path if path.is_dir() else path.parent
    files = sorted(each for each in folder.glob("*") if each.suffix.lower() in _RUN)
    if not path.is_dir():
        stem = path.stem if path.suffix.lower() in _RUN else path.name
        exact = [each for each in files if each.stem == stem]
        files = exact or [each for each in files if each.stem.lower() == stem.lower()]
    pars = [each for each in files if each.suffix.lower() == ".par"]
    if len(pars) != 1:
        cause = (
            f"there are several runs: {listed(each.name for each in pars)}" if pars else "there is no .par"
        )
        raise InputError(f"{path}: {cause}. Name the .par file that ADMB wrote.")
    return {each.suffix.lower(): each for each in files if each.stem == pars[0].stem}


def read_run(path: Path) -> Record:
    """A run of ADMB as the record of a fit. Elements count from 0, as those of a `Problem` do."""
    paths = run_files(path)
    file = Words(paths[".par"])
    blocks, (count, objective, gradient) = named_blocks(file), _header(file)
    source = paths.get(".std") or paths.get(".cor")
    errors = read_errors(source) if source else None
    active = _active(file, blocks, errors) if errors else {}
    faults = []
    if not errors:
        faults.append("ADMB wrote no .std: it ran with -nohess, or its Hessian was not positive definite.")
    elif not active:
        faults.append(f"{source} is of another run than the .par, so it is not used. Run ADMB again.")
    if np.isnan(objective):
        faults.append("The .par gives no objective.")
    if abs(gradient) >= LARGEST_GRADIENT:
        faults.append(f"ADMB's largest gradient is {abs(gradient):.2g}, and over {LARGEST_GRADIENT:g}.")
    if not errors or not active:
        labels = [name for name, block in blocks.items() for _ in block.values]
        values = np.concatenate([block.values for block in blocks.values()])
        errors, active = (
            Errors(labels, values, values * np.nan, None),
            dict(zip(_elements(labels), values, strict=True)),
        )
    names, size, se = list(active), len(active), errors.se * (np.nan if faults else 1.0)
    derived = Interval.of(errors.estimate[size:], se[size:], False)
    summary = new_summary(
        "fit",
        f"{paths['.par'].stem} (ADMB)",
        kind="problem",
        converged=not faults,
        objective=objective,
        components={},
        max_gradient=abs(gradient),
        n_parameters=size if np.isnan(count) else int(count),
        warnings=faults,
        quantities=quantities(_elements(errors.names[size:]), derived),
        program="ADMB",
    )
    covariance = np.full((size, size) if size <= MAX_CORRELATED else (0, 0), np.nan)
    if not faults and ".cor" in paths and len(errors.names) <= MAX_CORRELATED:
        cor = errors if source == paths[".cor"] else read_errors(paths[".cor"])
        if cor.names == errors.names and np.allclose(cor.se, se, rtol=1e-3) and cor.correlation is not None:
            covariance = cor.correlation[:size, :size] * np.outer(se[:size], se[:size])
        else:
            summary["warnings"].append(f"{paths['.cor']} is of another run than the .std, so it is not used.")
    axes = ("parameter", "other_parameter")
    arrays: Any = {axis: ((axis,), np.array(names[: len(covariance)], dtype=str)) for axis in axes}
    table = {"name": names, **Interval.of(np.array(list(active.values())), se[:size], False)._asdict()}
    return Record(summary, {"parameters": table}, arrays | {"covariance": (axes, covariance)}, "fit.nc")


def _active(file: Words, blocks: Mapping[str, Block], errors: Errors) -> dict[str, float]:
    """The leading rows by element, with all the digits of the `.par`. It is empty if the two files disagree."""
    active: dict[str, float] = {}
    headings = {text.rstrip(": "): place for place, text, _ in file.comments}
    values = {name: block.values for name, block in blocks.items()}
    for label, rows in groupby(errors.names):
        if (name := _SUBSCRIPTS.sub("", label)) not in blocks:
            break
        count, first = len(list(rows)), headings.get(label, -1) - blocks[name].first
        if not 0 <= first <= values[name].size - count or (name == label and count != values[name].size):
            return {}
        for place in range(first, first + count):
            active[name if values[name].size == 1 else f"{name}[{place}]"] = values[name][place]
    exact = np.array(list(active.values()))
    # The .std has five digits, and gives deviations before they are centred.
    allowed = 2e-4 * np.abs(exact) + 1e-2 * errors.se[: exact.size]
    return active if (np.abs(exact - errors.estimate[: exact.size]) <= allowed).all() else {}


def _elements(names: Sequence[str]) -> list[str]:
    """ADMB repeats the name of an array for each element."""
    sizes, seen, elements = Counter(names), Counter[str](), []
    for name in names:
        elements.append(name if sizes[name] == 1 else f"{name}[{seen[name]}]")
        seen[name] += 1
    return elements
