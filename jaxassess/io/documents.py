"""TOML files: reading, `extends`, `--set`, validation with plain messages, and self-contained copies."""

import re
import tomllib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from pydantic import BaseModel, ValidationError

from jaxassess.errors import InputError, suggest
from jaxassess.io.code import Code
from jaxassess.io.result_tables import csv_bytes
from jaxassess.io.schema import Located, Setting, known_keys, respelt

FORMAT_VERSION = 1
MAX_BYTES = 5_000_000
_TYPES = {
    "model_type": "a table of keys, in braces or under a [heading]",
    "dict_type": "a table of keys, in braces or under a [heading]",
    "list_type": "a list in brackets",
    "bool_type": "true or false, without quotes",
    "string_type": "text in quotes",
    "int_type": "a whole number",
    "float_type": "a number",
}
_SLIPS = (
    (r"\\", "Write paths with / in place of \\."),
    ("[\u2018\u2019\u201c\u201d]", 'Use straight quotes, ", and not curly ones.'),
    ("\u00a0", "The line has a no-break space, as text from a web page does. Type it again."),
    (r"<-", "Write key = value."),
    (r"\b(TRUE|FALSE|True|False|T|F)\b", "Write true or false, in lower case."),
    (r"\bc\(|\d:\d", "Write a list or a span in brackets, as [1, 8]."),
    (r"=\s*-?\d+,\d+\s*$", "Use a decimal point, and no commas within a number."),
    (r"(?<![\w.\"])\.\d|\d\.(?![\w\"])", "A decimal point needs a digit on each side, as in 0.2."),
    (r"\d%", "Write a share, such as 0.2, and not a percentage."),
    (r"\{[^}]*$", "A table in braces must end on the line where it starts."),
    (r"\d[ \t;]+\d", "Put commas between the numbers of a list."),
)
Schema = TypeVar("Schema", bound=BaseModel)


@dataclass
class Document:
    """A TOML file of ours, merged with those that it extends and with any overrides."""

    path: Path
    content: dict[str, Any]
    files: dict[Path, bytes] = field(default_factory=dict)
    """The tables that it names, as they were when it was loaded."""
    renamed: dict[str, str] = field(default_factory=dict)
    """For a part of a larger file: how its keys begin here, and there. The first that fits applies."""

    @property
    def kind(self) -> str:
        """The stated `kind`. A file without one is a statistical model."""
        return respelt(str(self.content.get("kind", "statistical")), "-")

    def error(self, key: str, cause: str) -> InputError:
        for here, there in self.renamed.items():
            if key.startswith(here):
                key = (there + key.removeprefix(here)).rstrip(".")
                break
        return InputError(f"{self.path}, key {key}: {cause}")

    def validate(self, schema: type[Schema], within: str = "") -> Schema:
        """`within` is the key of the content, where it is only a part of the file."""
        try:
            return schema.model_validate(self.content)
        except ValidationError as failure:
            faults = failure.errors()
        if content := _with_option_respelt(self.content, schema, [fault["input"] for fault in faults]):
            self.content = content
            return self.validate(schema, within)
        # A misspelt key also makes the right one missing, and the misspelling is the better clue.
        fault = min(faults, key=lambda error: error["type"] != "extra_forbidden")
        key = ".".join(filter(None, [within, *_as_written(self.content, fault["loc"])]))
        if fault["type"] == "extra_forbidden":
            cause = _unknown_key(schema, fault["loc"])
        elif fault["type"] == "missing":
            cause = "it is required. Add it."
        elif fault["type"] == "literal_error":
            choices = re.findall(r"'([^']*)'", fault["ctx"]["expected"])
            cause = f"{fault['input']!r} is not a choice. {suggest(str(fault['input']), choices)}"
        elif fault["type"] == "value_error":
            cause = str(fault["ctx"]["error"])
        else:
            needed = f"it must be {_TYPES[fault['type']]}" if fault["type"] in _TYPES else fault["msg"]
            cause = f"{needed.replace('Input should', 'it must')}, not {fault['input']!r}."
        raise self.error(key, cause) if key or self.renamed else InputError(f"{self.path}: {cause}")

    def keep_files(self) -> None:
        """Hold on to the tables just read, so that a saved result has what was actually used."""
        self.files |= {path: path.read_bytes() for path in self._named_files() if path.is_file()}

    def _named_files(self) -> list[Path]:
        return [text.file for text in _leaves(self.content) if isinstance(text, Located) and text.file]

    def bundle(self, name: str = "model.toml", folder: str = "data/") -> dict[str, bytes]:
        """One resolved TOML file and copies of its tables, by relative path."""
        import tomli_w

        names: dict[Path, str] = {}
        for path in self.files:
            copy, number = f"{folder}{path.name}", 1
            while copy.lower() in map(str.lower, names.values()):
                number += 1
                copy = f"{folder}{path.stem}-{number}{path.suffix}"
            names[path] = copy

        def portable(value: Any) -> Any:
            if isinstance(value, Located):
                if value.file is not None:
                    return names.get(value.file, value.file.as_posix())
                return value.code.reference if value.code else str(value)
            return value if isinstance(value, str | int | float) else Code.of(value).reference

        content = {"format_version": FORMAT_VERSION, **_map_leaves(self.content, portable)}
        return {name: tomli_w.dumps(content).encode(), **{names[path]: self.files[path] for path in names}}

    def with_tables(self, changes: Mapping[str, Any], tables: Mapping[str, Any]) -> dict[str, bytes]:
        """A bundle in one folder, with some keys changed and others naming new tables, given by column."""
        files, names = dict(self.files), {}
        for key, columns in tables.items():
            names[key] = name = Located(key)
            name.file = Path(f"{key.rpartition('.')[2]}.csv")
            files[name.file] = csv_bytes(columns)
        document = self.changed({**changes, **names})
        document.files = {path: files[path] for path in files if path in document._named_files()}
        return document.bundle(folder="")

    def code_hashes(self) -> dict[str, str]:
        """A hash of each piece of a user's code that the file names, by its reference."""
        codes = [
            getattr(value, "code", None) if isinstance(value, str | int | float) else Code.of(value)
            for value in _leaves(self.content)
        ]
        return {code.reference: code.digest() for code in codes if code}

    def changed(self, overrides: Mapping[str, Any]) -> "Document":
        """A copy with dotted keys set. A value of None removes its key."""
        content = _map_leaves(self.content, lambda value: value)
        for key, value in overrides.items():
            _assign(content, key, _located(value, Path.cwd(), self.path.parent), self.path)
        return Document(self.path, content, renamed=self.renamed)


def _with_option_respelt(content: Any, schema: type[BaseModel], refused: list[Any]) -> Any:
    """The content with one refused word, such as "Ricker", spelt as the schema takes it, or None.

    Names, labels and paths are never refused for their case, and so they keep it.
    """
    for word in (leaf for leaf in _leaves(content) if isinstance(leaf, str) and id(leaf) in map(id, refused)):
        for option in map(Located, {respelt(word, "_"), respelt(word, "-")} - {word}):
            trial = _map_leaves(content, lambda leaf: option if leaf is word else leaf)  # noqa: B023
            try:
                schema.model_validate(trial)
            except ValidationError as failure:
                if any(fault["input"] is option for fault in failure.errors()):
                    continue
            return trial
    return None


def _as_written(content: Any, location: Sequence[str | int]) -> Iterator[str]:
    """The parts of a key, counting from 1, and without the position of a lone value that stands for a list."""
    for part in location:
        if isinstance(part, str):
            content = content.get(part) if isinstance(content, dict) else None
            yield part
        elif isinstance(content, list):
            content = content[part]
            yield str(part + 1)


def _unknown_key(schema: type[BaseModel], location: Sequence[str | int]) -> str:
    name, allowed = str(location[-1]), known_keys(schema, location[:-1])
    if "file" in allowed and name in Setting.model_fields:
        return "this quantity cannot be estimated. Give a number, a list or a file's name."
    hint = suggest(name, allowed)
    # TOML gives every key below a [heading] to that table.
    if len(location) > 1 and name in known_keys(schema, []):
        hint += f" If you mean the file's own {name}, move it above the first [heading]."
    return f"there is no such key. {hint}"


def read_document(path: str | Path, overrides: Mapping[str, Any] | None = None) -> Document:
    return Document(Path(path), _read(Path(path), ())).changed(overrides or {})


def rewritten(files: Mapping[str, bytes], changes: Mapping[tuple[str, ...], Any]) -> dict[str, bytes]:
    """A bundle with keys of its model file set. Each key is given in parts, since a name may have a dot."""
    import tomli_w

    content = tomllib.loads(files["model.toml"].decode())
    for (*tables, key), value in changes.items():
        reduce(lambda table, name: table.setdefault(name, {}), tables, content)[key] = value
    return {**files, "model.toml": tomli_w.dumps(content).encode()}


def parse_overrides(settings: list[str]) -> dict[str, Any]:
    """`dotted.key=value` pairs. A value is read as TOML or, failing that, as text."""
    overrides = {}
    for setting in settings:
        key, equals, text = setting.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set {setting}: write it as dotted.key=value, with no spaces around the =.")
        try:
            toml = text.lower() if text.lower() in ("true", "false") else text
            overrides[key.strip()] = tomllib.loads(f"value = {toml}")["value"]
        except tomllib.TOMLDecodeError:
            overrides[key.strip()] = text.strip()
    return overrides


def _read(path: Path, children: tuple[Path, ...]) -> dict[str, Any]:
    if path.resolve() in children:
        raise InputError(f"{path}, key extends: the files extend each other in a circle. Remove one link.")
    if path.suffix.lower() in (".csv", ".xlsx", ".xls", ".dat"):
        raise InputError(f"{path}: this is a data file. Name the TOML file that lists it, or import it.")
    if path.suffix.lower() == ".py":
        raise InputError(
            f"{path}: a TOML file is needed here. A model in Python serves fit, diagnose and sample."
        )
    try:
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"{path}: it is over {MAX_BYTES // 10**6} MB, which no TOML file of ours is.")
        raw = path.read_bytes()
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        text = text.replace("\r\n", "\n").replace("\r", "\n")
        content = tomllib.loads(text)
    except FileNotFoundError:
        nearby = suggest(path.name, [other.name for other in path.parent.glob("*.toml")])
        raise InputError(f"{path}: there is no such file. {nearby}") from None
    except OSError as failure:
        raise InputError(f"{path}: it cannot be read ({failure.strerror}). Name a TOML file.") from None
    except UnicodeDecodeError:
        raise InputError(f"{path}: it is not UTF-8 text. Save it as UTF-8.") from None
    except tomllib.TOMLDecodeError as failure:
        raise InputError(f"{path}: it is not valid TOML: {failure}. {_remedy(text, str(failure))}") from None
    version = content.pop("format_version", FORMAT_VERSION)
    if version != FORMAT_VERSION:
        remedy = "Write it without quotes." if isinstance(version, str) else "Upgrade jaxassess."
        cause = f"this jaxassess reads version {FORMAT_VERSION}, not {version!r}"
        raise InputError(f"{path}, key format_version: {cause}. {remedy}")
    parent = content.pop("extends", None)
    content = _located(content, path.parent)
    if parent is None:
        return content
    if not isinstance(parent, str):
        raise InputError(f"{path}, key extends: it must be the name of one file, in quotes.")
    base, removed = _read(path.parent / parent, (*children, path.resolve())), content.pop("remove", [])
    if not isinstance(removed, list):
        raise InputError(f'{path}, key remove: it must be a list of keys, such as ["indices.survey"].')
    for key in map(str, removed):
        own: Any = content
        for part in key.split("."):
            own = own.get(part) if isinstance(own, dict) else None
        _assign(base, key, None, path, must_exist=own is None)
    return merged(base, content)


def _remedy(text: str, failure: str) -> str:
    """What to do about a syntax error, judged from its line."""
    if re.search("twice|overwrite|Duplicate", failure):
        return "State each key and each [table] once."
    place = re.search(r"line (\d+)", failure)
    if place is None:
        return "Close every bracket and quote."
    line = text.split("\n")[int(place[1]) - 1]
    bare = re.sub(r'"[^"]*"', lambda quoted: "\\" if "\\" in quoted[0] else '""', line).partition("#")[0]
    return next((remedy for slip, remedy in _SLIPS if re.search(slip, bare)), "Text needs quotes around it.")


def merged(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """Tables merge key by key, unless they name another form, rule or file. Anything else is replaced."""
    for mark in {"form", "rule", "file", "distribution"} & base.keys() & changes.keys():
        old, new = (str(each[mark]) for each in (base, changes))
        if old != new and (mark == "file" or respelt(old) != respelt(new)):
            return changes
    result = dict(base)
    for key, value in changes.items():
        both_tables = isinstance(value, dict) and isinstance(base.get(key), dict)
        result[key] = merged(base[key], value) if both_tables else value
    return result


def _assign(content: dict[str, Any], key: str, value: Any, path: Path, must_exist: bool = False) -> None:
    node: Any = content
    parts = key.split(".")
    for depth, part in enumerate(parts):
        place: Any = part
        if isinstance(node, list):
            if not part.isdecimal() or not 1 <= int(part) <= len(node):
                raise InputError(f"{path}, key {key}: '{part}' must be a position from 1 to {len(node)}.")
            place = int(part) - 1
        elif part not in node:
            if must_exist:
                raise InputError(f"{path}, key remove: there is no {key}. {suggest(part, node)}")
            if value is None:
                return
            node[part] = {}
        if depth < len(parts) - 1:
            if not isinstance(node[place], dict | list):
                node[place] = {}
            node = node[place]
        elif value is None:
            del node[place]
        else:
            node[place] = value


def _located(value: Any, *folders: Path) -> Any:
    def locate(leaf: Any) -> Any:
        if isinstance(leaf, str | Path) and not isinstance(leaf, Located):
            return Located.within(str(leaf), folders)
        return leaf.tolist() if isinstance(leaf, np.ndarray | np.generic) else leaf

    return _map_leaves(value, locate)


def _leaves(content: Any) -> list[Any]:
    leaves: list[Any] = []
    _map_leaves(content, leaves.append)
    return leaves


def _map_leaves(value: Any, function: Callable[[Any], Any]) -> Any:
    if isinstance(value, Mapping):
        return {key: _map_leaves(item, function) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_map_leaves(item, function) for item in value]
    return function(value)
