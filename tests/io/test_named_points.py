"""The table `[reference_points]`, and settings that name one of its entries."""

import json

import pytest
import tomli_w

from jaxassess.errors import InputError
from jaxassess.io.documents import read_document
from jaxassess.io.named_points import Level, PointsTable, label_of, level, stated_points
from jaxassess.io.results import new_summary
from jaxassess.io.schema import Heading


class Spec(Heading):
    reference_points: PointsTable
    target: Level = 0.0


def read(folder, points, **others):
    (folder / "file.toml").write_text(tomli_w.dumps({"reference_points": points, **others}))
    document = read_document(folder / "file.toml")
    spec = document.validate(Spec)
    return document, spec, stated_points(document, spec.reference_points)


def write_result(folder, analysis="eqsim", **entries):
    folder.mkdir()
    summary = new_summary(analysis, "Cod", reference_points={"blim": 100.0, "fmsy": 0.3}, **entries)
    stored = {"format_version": 1, "files": [], "inputs": [], "text_columns": {}}
    (folder / "summary.json").write_text(json.dumps(summary | stored))


def test_names_are_taken_as_people_spell_them(tmp_path):
    points = read(tmp_path, {"Blim": 100, "MSY Btrigger": 150, "Fmsy-upper": 0.4, "f_mgt": 0.2})[2]
    assert points == {"blim": 100, "msy_btrigger": 150, "fmsy_upper": 0.4, "f_mgt": 0.2}
    assert list(map(label_of, points)) == ["Blim", "MSY Btrigger", "Fmsy upper", "F mgt"]


@pytest.mark.parametrize(
    ("points", "message"),
    [
        ({"msy": 3}, "start its name with b"),
        ({"blim": 0}, "above zero"),
        ({"blim": True}, "above zero"),
        ({"blim": "bpa"}, "above zero"),
        ({"blim": float("inf")}, "above zero"),
        ({"fmsy": 36}, "10 at most"),
        ({"btrigger": 1, "msy_btrigger": 1}, "stated twice"),
        ({"blim": 2, "bpa": 1}, "above bpa"),
        ({"source": "absent"}, "not a folder that eqsim wrote"),
        ({"source": "fit"}, "not a folder that eqsim wrote"),
        ({"source": "failed"}, "not converged"),
    ],
)
def test_a_bad_point_is_refused_by_its_key(tmp_path, points, message):
    write_result(tmp_path / "fit", "fit")
    write_result(tmp_path / "failed", converged=False)
    with pytest.raises(InputError, match=f"file.toml.*reference_points.*{message}"):
        read(tmp_path, points)


def test_stated_points_lie_over_those_of_a_source_which_is_then_not_needed(tmp_path):
    write_result(tmp_path / "eqsim")
    document, _, points = read(tmp_path, {"source": "eqsim", "fmsy": 0.25})
    assert points == {"blim": 100, "fmsy": 0.25} == document.content["reference_points"]


def test_a_setting_is_a_number_or_a_point_of_its_own_scale(tmp_path):
    def found(target, scale):
        document, spec, points = read(tmp_path, {"btrigger": 150, "fmsy": 0.3}, target=target)
        return level(document, "target", spec.target, scale, points)

    assert [found(0.2, "fbar"), found("Fmsy", "fbar"), found("Btrigger", "ssb")] == [0.2, 0.3, 150]
    for target, message in {"fmsy": "is a mean F", "btriger": "Did you mean", -1: "zero or more"}.items():
        with pytest.raises(InputError, match=message):
            found(target, "ssb")
