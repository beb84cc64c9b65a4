"""`check` refuses what the command would refuse before it computes."""

import pytest
from kinds.every_option import CASES
from pydantic import BaseModel
from simulated_stock import write
from studies import write_study

import jaxassess as ja
from jaxassess.io.schema import Setting

SLIPS = [
    {"phase": 1},
    {"start": -1.0},
    {"start": 0.0},
    {"start": 1e4},
    {"start": [0.5] * 23},
    {"lower": 1e9},
    {"upper": 1e-9},
    {"start": 0.5, "lower": 0.0, "upper": 0.6},
    {"fixed": [True, False] * 9},
    {"prior": {"distribution": "beta", "a": 2.0, "b": 2.0}},
]


def settings_of(value, key=()):
    if isinstance(value, Setting):
        yield ".".join(key)
    elif isinstance(value, BaseModel | dict):
        for name, each in dict(value).items():
            yield from settings_of(each, (*key, name))
    elif isinstance(value, list):
        for number, each in enumerate(value, 1):
            yield from settings_of(each, (*key, str(number)) if len(value) > 1 else key)


@pytest.mark.validate
@pytest.mark.parametrize("case", ["pope", "state-space", "vpa", "discards and penalties"])
def test_a_model_that_passes_can_declare_its_parameters(tmp_path, case):
    path, missed, refused = write(tmp_path, CASES[case]), [], 0
    keys = {(key.split(".")[0], key.split(".")[-1]): key for key in settings_of(ja.load_model(path).spec)}
    for change in ({key: slip} for key in keys.values() for slip in SLIPS):
        try:
            ja.check(path, set=change)
        except ja.InputError:
            refused += 1
            continue
        try:
            ja.load_model(path, change).problem()
        except ja.InputError as failure:
            missed.append(f"{change}: {str(failure).rpartition(': ')[2]}")
    assert refused and not missed, "\n".join(missed)


def test_catches_alone_are_refused(tmp_path):
    fleet = {"selectivity": {"form": "logistic"}, "age_compositions": {"use": False}}
    fleets = {name: fleet for name in ("trawl", "line")}
    content = {
        "data": {"catch": "catch.csv"},
        "recruitment": {"steepness": 0.8, "sigma": 0.5},
        "fleets": fleets,
    }
    path = write(
        tmp_path, content | {"indices": {"survey": {"use": False, "units": "numbers", "by_age": [1, 6]}}}
    )
    for function in (ja.check, ja.fit):
        with pytest.raises(ja.InputError, match="catches alone"):
            function(path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            {"procedures": {"a": {"rule": "own.py:rule", "shar": 1}}},
            "procedures.a.shar: .* Did you mean 'share'",
        ),
        ({"procedures": {"a": {"rule": "own.py:broken"}}}, "procedures.a: .*'tacs'"),
        ({"procedures": {"a": {"rule": "own.py:absent"}}}, "absent"),
        ({"statistics": {"s": {"function": "own.py:series"}}}, "statistics.s: its function must return one"),
    ],
)
def test_a_fault_in_a_studys_own_code_is_found(tmp_path, content, message):
    code = "def rule(known, share=1.0): return share * known.last_tac\ndef broken(known): return known.tacs\n"
    (tmp_path / "own.py").write_text(code + "def series(run): return run['ssb']\n")
    models = {"OM": {"source": str(write(tmp_path, CASES["stock"])), "recruitment": {"curve": "mean"}}}
    good = {"operating_models": models, "procedures": {"a": {"rule": "own.py:rule"}}}
    assert "valid" in ja.check(write_study(tmp_path, **good))
    with pytest.raises(ja.InputError, match=message):
        ja.check(write_study(tmp_path, **good | content))
