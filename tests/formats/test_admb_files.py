"""ADMB's text files, read without fitting anything."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import shared

import jaxassess as ja
from jaxassess.analyses.start_values import start_from
from jaxassess.formats import admb_dat
from jaxassess.inference.parameters import Layout

DAT = """# rows, and the length of each
2  3 1
# a matrix
1 2 3
4 5 6
# ragged
.5 1e-002 -7
8
cod 999
"""
PAR = """# Number of parameters = 6 Objective function value = 12.5  Maximum gradient component = 2.0e-05
# k:
0.25
# m:
0.2
# table:
 1 2
 3 4
# q[1]:
7.0
# q[2]:
8.0
"""
STD = """ index   name   value      std.dev
     1   k      2.5000e-001 1.0000e-002
     2   table  1.0000e+00 1.0000e-01
     3   table  2.0000e+00 1.0000e-01
     4   table  3.0000e+00 1.0000e-01
     5   table  4.0000e+00 1.0000e-01
     6   q[2]   8.0000e+00 3.0000e-01
     7   ssb    5.0000e+02 2.0000e+01
"""
LAYOUT = Layout(
    {
        "k": ja.Parameter(1.0, log=True, upper=2),
        "m": ja.Parameter(0.2, fixed=True),
        "d": ja.Parameter(np.zeros(3), sum_to_zero=True, labels=[2001, 2002, 2003]),
    }
)
finite = st.floats(allow_nan=False, allow_infinity=False)


@pytest.fixture(scope="module")
def write(tmp_path_factory):
    folder = tmp_path_factory.mktemp("admb")

    def written(name, text):
        (folder / name).write_bytes(text.encode())
        return folder / name

    return written


def read(path, **options):
    with ja.admb.DatFile(path, **options) as dat:
        rows = dat.integer("rows")
        lengths = dat.integer("lengths", rows)
        dat.number("matrix", rows, 3)
        dat.number("ragged", rows, lengths)
        dat.text("stock")
        dat.check("eof", 999)
    return dat.data


def test_a_dat_file_is_read_in_declared_order(write):
    data = read(write("a.dat", DAT))
    assert (data["rows"], data["stock"], data["matrix"].tolist()) == (2, "cod", [[1, 2, 3], [4, 5, 6]])
    assert [row.tolist() for row in data["ragged"]] == [[0.5, 0.01, -7], [8]]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("8\ncod 999\n", "", r"line 7: the file ends after 0 of the 1 value of 'ragged'"),
        ("999", "999\n1 2", r"line 10: the file goes on for 2 values after the last item, 'eof'"),
        ("4 5 6", "4 5", r"line 5: row 2 of 'matrix' needs 3 values"),
        ("4 5 6", "4 5 6 7", r"line 5: 'ragged' begins with what is left on this line after 'matrix'"),
        ("3\n4 5", "\n3 4 5", r"line 4: row 1 of 'matrix' needs 3 values"),
        ("2  3 1", "2  3 1.5", r"line 2: 1.5 in 'lengths' is not an integer"),
        ("2  3 1", "2  3 -1", r"'ragged' cannot have the size -1"),
        ("4 5 6", "4 NA 6", r"line 5: 'NA' in 'matrix' is not a number"),
        ("4 5 6", "4 5,5 6", r"line 5: '5,5' in 'matrix' .* decimals with a point"),
        ("999", "99", r"line 9: 'eof' must be 999"),
        ("2  3 1", "2000000000", r"'lengths' cannot have the size"),
    ],
)
def test_a_faulty_dat_file_names_the_item_and_the_line(write, old, new, message):
    with pytest.raises(ja.InputError, match=message):
        read(write("a.dat", DAT.replace(old, new)))


def test_a_file_with_no_comments_points_to_the_first_row_out_of_step(write):
    with pytest.raises(ja.InputError, match="Look first at line 2: row 1 of 'matrix'"):
        read(write("a.dat", "2 3 1\n1 2\n4 5 6\n7 8 9\n1\ncod 999"))


def test_limits_and_the_block_are_enforced(write, monkeypatch):
    with pytest.raises(ja.InputError, match="inside a block"):
        ja.admb.DatFile(write("a.dat", DAT)).integer("rows")
    monkeypatch.setattr(admb_dat, "MAX_VALUES", 8)
    with pytest.raises(ja.InputError, match="line 5: the file exceeds the limit of 8 values"):
        read(write("a.dat", DAT))


@given(st.lists(st.lists(finite, max_size=4), max_size=4), st.data())
def test_line_breaks_and_comments_mean_nothing_when_not_strict(write, rows, data):
    gaps = st.sampled_from([" ", "\t", "\n", "\r\n", " # 1 2\n", "\n\n#x\n "])
    words = [len(rows), *map(len, rows), *(value for row in rows for value in row), "unread"]
    with ja.admb.DatFile(
        write("a.dat", "".join(f"{w}{data.draw(gaps)}" for w in words)), strict=False
    ) as dat:
        count = dat.integer("count")
        found = dat.number("rows", count, dat.integer("lengths", count))
    assert [row.tolist() for row in found] == rows


@given(st.data())
def test_any_one_missing_or_extra_value_is_refused(write, data):
    lines = [line.split() for line in DAT.splitlines()]
    line = data.draw(st.sampled_from([line for line in lines if line[0] != "#"]))
    place = data.draw(st.integers(0, len(line) - 1))
    line[place : place + 1] = data.draw(st.sampled_from([[], [line[place], "1"]]))
    with pytest.raises(ja.InputError, match=r"line \d+: .*'\w+'"):
        read(write("a.dat", "\n".join(map(" ".join, lines))))


def test_a_par_file_gives_each_parameter_its_shape(write):
    values = ja.admb.read_par(write("a.par", PAR + "# ragged:\n 1 2\n 3\n"))
    assert (values["k"], values["table"].tolist(), values["q"].tolist()) == (0.25, [[1, 2], [3, 4]], [7, 8])
    assert [row.tolist() for row in values["ragged"]] == [[1, 2], [3]]


def test_a_run_has_the_pars_digits_and_the_stds_errors(write):
    path = write("b.par", PAR.replace("0.25", "0.250001"))
    assert not ja.admb.read_fit(path).converged
    fit = ja.admb.read_fit(write("b.std", STD))
    assert (fit.converged, fit.objective, fit.max_gradient) == (True, 12.5, 2e-5)
    assert fit.parameters["estimate"].to_dict() == {
        "k": 0.250001,
        **{f"table[{place}]": place + 1 for place in range(4)},
        "q[1]": 8,
    }
    assert fit.quantities.loc["ssb", ["estimate", "se"]].tolist() == [500, 20]
    for analysis in (ja.diagnose, ja.sample, lambda fit: fit.profile("k")):
        with pytest.raises(ja.InputError, match="ADMB"):
            analysis(fit)
    for old, new, cause in (("0.25", "0.3", "another run"), ("2.0e-05", "-0.5", "gradient is 0.5")):
        fit = ja.admb.read_fit(write("b.par", PAR.replace(old, new)))
        assert not fit.converged
        assert cause in fit.warnings[0]
        assert fit.parameters["se"].isna().all()
    with pytest.raises(ja.InputError, match="line 7: the row of 'q"):
        ja.admb.read_fit(write("b.std", STD.replace("3.0000e-01", "nan")))


@given(st.sampled_from([".par", ".std"]), st.data())
def test_a_damaged_run_is_refused_or_keeps_its_errors_with_their_estimates(write, suffix, data):
    texts = {".par": PAR, ".std": STD}
    first = data.draw(st.integers(0, len(texts[suffix])))
    end = data.draw(st.integers(first, first + 30))
    texts[suffix] = texts[suffix][:first] + data.draw(st.text("#:\n [1]", max_size=3)) + texts[suffix][end:]
    paths = [write(f"c{each}", text) for each, text in texts.items()]
    try:
        fit = ja.admb.read_fit(paths[0])
    except ja.InputError as failure:
        outcome = "line" in str(failure)
    else:
        outcome = fit.parameters["se"].notna().all() if fit.converged else bool(fit.warnings)
    assert outcome


def test_admbs_own_files():
    fit = ja.admb.read_fit(shared("peers/admb-files"))
    assert (fit.converged, fit.objective, len(fit.parameters)) == (True, 330.403816585236, 38)
    assert fit.quantities.loc["pred_B", "se"] == 900.07
    assert fit.correlation.loc["log_q", "log_popscale"] == pytest.approx(-0.6554)
    old = ja.admb.read_fit(shared("peers/admb-simple/SIMPLE.COR"))
    assert (old.converged, old.objective, old.parameters["se"].tolist()) == (
        True,
        14.9642,
        [0.15547, 0.70394],
    )


@pytest.mark.parametrize(
    ("name", "text", "natural", "warning"),
    [
        ("a.pin", "0.5 0.2 1\n-3 2", [0.5, 1, -3, 2], None),
        ("a.pin", "# d\n1 -3 2\n# m\n0.2\n# k\n0.5", [0.5, 1, -3, 2], None),
        ("a.pin", "# growth:\n0.5\n# m:\n0.2\n# d:\n1 -3 2", [0.5, 1, -3, 2], "not parameters: growth"),
        ("a.pin", "0.5 0.2 2 -2 3", [0.5, 1, -3, 2], "shifted to do so: d"),
        ("a.pin", "0.5 0.3 1 -3 2", [0.5, 1, -3, 2], "are fixed.*: m"),
        ("a.par", "# k:\n2.000001", [2, np.nan, np.nan, np.nan], r"not set.*: d\[2001\]"),
        ("a.par", "# K:\n0.5\n# m:\n0.2\n# d:\n1 -3 2", [np.nan, 1, -3, 2], "match no parameter.*: K"),
    ],
)
def test_starting_values(write, name, text, natural, warning):
    start = start_from(write(name, text), LAYOUT)
    np.testing.assert_allclose(LAYOUT.to_natural(start.x), natural)
    assert re.search(warning, start.warnings[0]) if warning else not start.warnings


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.pin", "0.5 0.2\n1 -3", "line 2: the file ends after 2 of the 3 values of 'd'"),
        ("a.pin", "0.5 0.2\n1 -3 2\n7", "line 3: the file goes on for 1 value after the last parameter, 'd'"),
        ("a.pin", "0.2\n# k\n0.5 1 -3 2", "line 3: in the order declared 'k' begins at value 1"),
        ("a.pin", "# k:\n0.5\n# m:\n0.2 1\n# d:\n-3 2", "line 4: 'm' has 2 values, and the model needs 1"),
        ("a.par", "# k:\n0.5\n# k:\n0.6", "line 4: 'k' is given twice"),
        ("a.par", "# kk:\n0.5", "names no parameter.*Did you mean 'k'"),
        ("a.std", STD, "it cannot be a start"),
        ("a.par", "# k:\n3", "'k', 3, must be within its bounds"),
        ("a.par", "# k:\n0", "'k', 0, must be above zero"),
    ],
)
def test_faulty_starting_values(write, name, text, message):
    with pytest.raises(ja.InputError, match=message):
        start_from(write(name, text), LAYOUT)


@given(st.lists(st.lists(finite, min_size=1, max_size=3), min_size=1, max_size=4), st.booleans(), st.data())
def test_a_pin_gives_the_same_start_by_order_and_by_name(write, rows, named, data):
    layout = Layout({f"p{place}": ja.Parameter(np.zeros(len(row))) for place, row in enumerate(rows)})
    blocks = [f"# p{place}:\n" * named + " ".join(map(repr, row)) for place, row in enumerate(rows)]
    start = start_from(
        write("a.pin", "\n".join(data.draw(st.permutations(blocks)) if named else blocks)), layout
    )
    assert (start.x.tolist(), start.warnings) == ([value for row in rows for value in row], ())
