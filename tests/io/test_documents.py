"""TOML files: extending, overriding, and any value in any place."""

import contextlib
from typing import Annotated, Literal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import PlainValidator
from support import EAST, MODELS, WEST

import jaxassess as ja
from jaxassess.io.documents import parse_overrides, read_document
from jaxassess.io.schema import Heading, TableName, choice

ODD_VALUES = st.sampled_from(
    [
        None,
        0,
        -1,
        1e300,
        10**12,
        0.5,
        float("nan"),
        float("inf"),
        True,
        "",
        "x",
        "a.py:b",
        [],
        [0],
        [2, 1],
        [1, 2],
        [[1]],
        ["x"],
        {},
        {"x": 1},
    ]
)


def dotted_keys(content, prefix=""):
    for name, value in content.items() if isinstance(content, dict) else enumerate(content, 1):
        yield f"{prefix}{name}"
        if isinstance(value, dict) or (isinstance(value, list) and value and isinstance(value[0], dict)):
            yield from dotted_keys(value, f"{prefix}{name}.")


def test_a_file_extends_another_from_any_folder(tmp_path):
    (tmp_path / "variant.toml").write_text(
        f'extends = "{WEST.as_posix()}"\nremove = ["indices.tagging"]\nrecruitment.steepness = 0.7\n'
        'fleets.traps.selectivity = { form = "logistic" }\n'
    )
    spec = ja.load_model(tmp_path / "variant.toml").spec
    assert (spec.recruitment.steepness.start, spec.recruitment.sigma.start) == (0.7, 0.6)
    assert spec.data.catch.file == WEST.with_name("catch.csv")
    assert spec.fleets["traps"].selectivity[0].ages is None
    assert "tagging" not in spec.indices


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('extends = "a.toml"', "circle"),
        ("extends = 3", "name of one file"),
        (f'extends = "{WEST.as_posix()}"\nremove = "indices"', "list of keys"),
        (f'extends = "{WEST.as_posix()}"\nremove = ["indices.taging"]', "Did you mean 'tagging'"),
    ],
)
def test_bad_extensions(tmp_path, text, message):
    (tmp_path / "a.toml").write_text(text)
    with pytest.raises(ja.InputError, match=message):
        ja.check(tmp_path / "a.toml")


def test_remove_spares_the_files_own_keys(tmp_path):
    (tmp_path / "base.toml").write_text("sd.groups = { all = [1, 5] }\nsd.start = 0.3")
    (tmp_path / "a.toml").write_text(
        'extends = "base.toml"\nremove = ["sd.groups"]\nsd.groups = { young = [1, 2], old = [3, 5] }'
    )
    groups = {"young": [1, 2], "old": [3, 5]}
    assert read_document(tmp_path / "a.toml").content == {"sd": {"start": 0.3, "groups": groups}}


def own_or_number(value):
    if value != "own" and not isinstance(value, float):
        raise ValueError(f"it must be own or a number, not {value!r}.")
    return value


class Options(Heading):
    curve: Annotated[object, choice("beverton_holt")] | None = None
    sigma: dict[str, Annotated[object, PlainValidator(own_or_number)]] | None = None
    units_of: list[Literal["mass", "state-space"]] | None = None
    table: TableName | None = None


def test_options_are_read_in_any_case_and_other_text_keeps_its_own(tmp_path):
    (tmp_path / "a.toml").write_text(
        'kind = "State Space"\ntitle = "MASS"\ncurve = "Beverton-Holt"\ntable = "MASS"\nsigma.Spring = "OWN"'
    )
    document = read_document(tmp_path / "a.toml", {"units_of": ["MASS", "State_Space"], "note": "MASS"})
    spec = document.validate(Options)
    assert (document.kind, spec.curve, spec.sigma) == ("state-space", "beverton_holt", {"Spring": "own"})
    assert spec.units_of == ["mass", "state-space"]
    assert spec.title == spec.note == spec.table.file.name == "MASS"
    with pytest.raises(ja.InputError, match="is in quotes"):
        document.changed({"table": "-0.2"}).validate(Options)
    with pytest.raises(ja.InputError, match=r"key sigma\.a: .* not 'Owm'"):
        document.changed({"sigma.a": "Owm"}).validate(Options)


def test_a_model_with_options_in_capitals_is_the_same_model():
    lower = {
        "kind": "statistical",
        "recruitment.curve": "ricker",
        "fleets.traps.selectivity": {"form": "logistic"},
    }
    upper = {
        "kind": "STATISTICAL",
        "recruitment.curve": "Ricker",
        "fleets.traps.selectivity": {"form": "Logistic"},
    }
    first, second = (ja.load_model(WEST, set=keys).spec for keys in (lower, upper))
    assert (second.recruitment, second.fleets) == (first.recruitment, first.fleets)


@pytest.mark.parametrize(
    ("key", "old", "new", "merges"),
    [("form", "logistic", "Logistic", True), ("form", "a.py:f", "a.py:F", False), ("file", "a", "A", False)],
)
def test_extending_ignores_the_case_of_options_only(tmp_path, key, old, new, merges):
    (tmp_path / "base.toml").write_text(f'x = {{ {key} = "{old}", more = 1 }}')
    (tmp_path / "a.toml").write_text(f'extends = "base.toml"\nx.{key} = "{new}"')
    assert ("more" in read_document(tmp_path / "a.toml").content["x"]) == merges


@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_line_ends(tmp_path, newline):
    (tmp_path / "a.toml").write_bytes(f"# note{newline}a = 1{newline}b = 2".encode())
    assert read_document(tmp_path / "a.toml").content == {"a": 1, "b": 2}


def test_overrides_are_toml_or_text():
    found = parse_overrides(["a.b=0.7", "c=[1, 2]", "d=ricker", "e={ start = 1 }", "f=my data.csv"])
    assert found == {"a.b": 0.7, "c": [1, 2], "d": "ricker", "e": {"start": 1}, "f": "my data.csv"}
    assert parse_overrides(["a=FALSE"])["a"] is False


@pytest.mark.parametrize(
    "path",
    [WEST, EAST, MODELS / "halibut/scaa.toml", MODELS / "halibut/mse.toml", EAST.with_name("tune.toml")],
    ids=lambda path: f"{path.parent.name}/{path.name}",
)
@settings(max_examples=60)
@given(st.data(), ODD_VALUES)
def test_any_value_of_any_key_is_accepted_or_explained(path, data, value):
    key = data.draw(st.sampled_from(list(dotted_keys(read_document(path).content))))
    with contextlib.suppress(ja.InputError):
        assert " is a valid " in ja.check(path, set={key: value})
