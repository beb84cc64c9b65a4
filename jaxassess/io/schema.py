"""The building blocks of our TOML schemas."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    model_validator,
)

from jaxassess.errors import suggest
from jaxassess.io.code import REFERENCE, Code
from jaxassess.io.tables import Source


class Located(str):
    """Text that remembers the folder of the file that it was written in, since it may prove to be a path."""

    folders: Sequence[Path] = ()
    file: Path | None = None
    code: Code | None = None

    @classmethod
    def within(cls, text: str, folders: Sequence[Path]) -> Self:
        located = cls(text)
        located.folders = folders
        return located


def respelt(text: str, joiner: str = "_") -> str:
    """As options are spelt: "Beverton-Holt" gives "beverton_holt". Text that is not a word stays as it is."""
    is_word = re.fullmatch(r"[A-Za-z][\w -]*", text.strip())
    return re.sub(r"[ _-]", joiner, text.strip().lower()) if is_word else text


def _resolved(text: str, written: object) -> Path:
    folders = written.folders if isinstance(written, Located) and written.folders else [Path()]
    candidates = [folder / text.replace("\\", "/") for folder in folders]
    return next((path for path in candidates if path.exists()), candidates[-1])


def _path(value: Any) -> Path:
    if not isinstance(value, str | Path):
        raise ValueError(f"it must be a path in quotes, not {value!r}.")
    path = _resolved(str(value), value)
    if re.fullmatch(r"[-\d.,]*\d", str(value)) and not path.exists():
        raise ValueError(f'"{value}" is in quotes, so it names a file. Write a number without them.')
    if isinstance(value, Located):
        value.file = path.resolve()
    return path


def choice(*names: str) -> PlainValidator:
    """Validates a built-in name, a reference to a user's code, or an object passed from Python."""

    def validate(value: Any) -> str | Code:
        if isinstance(value, str):
            if value in names:
                return str(value)
            if match := REFERENCE.fullmatch(value):
                home = match[1]
                if home.endswith(".py"):
                    if not (path := _resolved(home, value)).is_file():
                        raise ValueError(f"there is no file {path}. Paths are relative to the TOML file.")
                    home = path.resolve().as_posix()
                code = Code(f"{home}:{match[2]}")
                if isinstance(value, Located):
                    value.code = code
                return code
        if isinstance(value, str | int | float | list | dict):
            built_in = f"{suggest(str(value), names)} " if names else ""
            raise ValueError(f'{value!r} is not a choice. {built_in}Name your own as "file.py:name".')
        return Code.of(value)

    return PlainValidator(validate)


def shorthand(expand: Callable[[Any], Any]) -> BeforeValidator:
    """Lets a bare value stand for a table."""
    return BeforeValidator(lambda value: value if isinstance(value, dict | BaseModel) else expand(value))


def _ordered(span: list[Any]) -> list[Any]:
    if len(span) != 2 or span[0] > span[1]:
        raise ValueError(f"it must be [first, last], in that order, not {span}.")
    return span


def _numbers(value: Any) -> float | list[float]:
    items = value if isinstance(value, list) else [value]
    if not items or any(
        isinstance(item, bool) or not isinstance(item, int | float) or item != item for item in items
    ):
        raise ValueError(f"it must be a number or a list of numbers, not {value!r}.")
    return [float(item) for item in items] if isinstance(value, list) else float(value)


FilePath = Annotated[Path, PlainValidator(_path)]
Span = Annotated[list[int], AfterValidator(_ordered)]
RealSpan = Annotated[list[float], AfterValidator(_ordered)]
Numbers = Annotated[float | list[float], PlainValidator(_numbers)]
_Flags = Annotated[list[bool], BeforeValidator(lambda value: value if isinstance(value, list) else [value])]
Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]
Fraction = Annotated[float, Field(ge=0, le=1)]


class Section(BaseModel):
    """A TOML table. Unknown keys are errors, and nothing is converted silently."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, frozen=True, defer_build=True)

    def with_defaults(self, defaults: Self) -> Self:
        """These settings where they are stated, and `defaults` elsewhere."""
        return defaults.model_copy(update={name: getattr(self, name) for name in self.model_fields_set})


class Units(Section):
    """Labels only. Numbers are in units of the catch's mass over a fish's weight: t and kg give thousands."""

    mass: str = "t"
    numbers: str = "thousands"
    length: str = "cm"


class Heading(Section):
    """What every file of ours may begin with."""

    kind: str = "statistical"
    title: str = ""
    note: str = ""
    """Shown at the top of every report, such as a warning that the data are simulated."""
    units: Units = Field(default_factory=Units)


class TableFile(Section):
    file: FilePath
    column: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None

    @property
    def source(self) -> Source:
        return Source(self.file, self.sheet, self.column, self.encoding, self.decimal)


TableName = Annotated[TableFile, shorthand(lambda value: {"file": value})]


class Varying(TableFile):
    """A number, a list of numbers, or a table."""

    file: FilePath | None = None  # type: ignore[assignment]
    value: Numbers | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.file is None) == (self.value is None):
            raise ValueError('give a number, a list, a file\'s name, or { file = "...", column = "..." }.')
        return self


Values = Annotated[Varying, shorthand(lambda value: {"file" if isinstance(value, str) else "value": value})]


class PriorSpec(Section):
    distribution: Literal["normal", "lognormal", "beta"]
    mean: Numbers | None = None
    median: Positive | None = None
    sd: Positive | None = None
    a: Positive | None = None
    b: Positive | None = None
    lower: float = 0.0
    upper: float = 1.0

    @model_validator(mode="after")
    def _complete(self) -> Self:
        takes = {"normal": {"mean", "sd"}, "lognormal": {"median", "sd"}, "beta": {"a", "b"}}
        needed = takes[self.distribution]
        optional = {"lower", "upper"} if self.distribution == "beta" else set()
        if self.model_fields_set - optional - {"distribution"} != needed:
            raise ValueError(f"a {self.distribution} prior takes {' and '.join(sorted(needed))}.")
        return self


def _phase(phase: int) -> int:
    if phase < 1:
        raise ValueError(f"it must be 1 or more, not {phase}. To hold a parameter, use fixed = true.")
    return phase


class Setting(Section):
    """A value that may be estimated. A bare number is fixed, and a table is estimated."""

    start: Numbers | None = None
    lower: Numbers | None = None
    upper: Numbers | None = None
    phase: Annotated[int, AfterValidator(_phase)] | None = None
    prior: PriorSpec | None = None
    fixed: _Flags = Field(default_factory=lambda: [False])


def fixed_at(value: Any) -> Setting:
    return Setting(start=_numbers(value), fixed=[True])


Estimable = Annotated[Setting, shorthand(fixed_at)]


def known_keys(schema: type[BaseModel], location: Sequence[str | int]) -> list[str]:
    """The keys allowed in the table at `location`."""

    def section_in(annotation: Any) -> Any:
        if isinstance(annotation, type) and issubclass(annotation, BaseModel):
            return annotation
        return next(filter(None, map(section_in, get_args(annotation))), None)

    def is_mapping(annotation: Any) -> bool:
        return getattr(annotation, "__origin__", None) is dict or any(map(is_mapping, get_args(annotation)))

    parts = iter(location)
    for part in parts:
        if isinstance(part, str) and part in schema.model_fields:
            annotation = schema.model_fields[part].annotation
            if is_mapping(annotation):
                next(parts, None)
            schema = section_in(annotation) or schema
    return [*schema.model_fields, *([] if location else ["extends", "format_version"])]
