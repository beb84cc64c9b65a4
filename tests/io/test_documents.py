"""TOML files: extending, overriding, and any value in any place."""

import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import EAST, MODELS, WEST

import jaxassess as ja
from jaxassess.io.documents import parse_overrides, read_document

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


def test_overrides_are_toml_or_text():
    found = parse_overrides(["a.b=0.7", "c=[1, 2]", "d=ricker", "e={ start = 1 }", "f=my data.csv"])
    assert found == {"a.b": 0.7, "c": [1, 2], "d": "ricker", "e": {"start": 1}, "f": "my data.csv"}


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
