import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from support import shared

import jaxassess as ja
from jaxassess.errors import InputError
from jaxassess.formats.lowestoft import convert
from jaxassess.formats.lowestoft_files import read_quantity, read_stock, read_surveys

HEADER = "Kabeljau \xe4\n1 2\n2001 2004\n1 3\n"
ROWS = "10 20 5\n11 21 6\n12 22 7\n13 23 8\n"
VALUES = np.array([[10, 20, 5], [11, 21, 6], [12, 22, 7], [13, 23, 8]])
SURVEYS = """Tuning
102
3LNO spring
2001 2004 years
1 1 0.25 0.5
1 2
2 8 4 99
4 8 -1
0 8 4
1 0 NA # 2004
"Eggs"
2002 2004
1 1 0 0
-1 -1
1 5
1 6
1 7
"""
FILES = {
    "cn.dat": f"{HEADER}1\n{ROWS}",
    "cw.dat": f"{HEADER}2\n1 2 3\n",
    "sw.dat": f"{HEADER}2\n1 2 3\n",
    "nm.dat": f"{HEADER}3\n0.2\n",
    "mo.dat": f"{HEADER}2\n0 0.5 1\n",
    "pf.dat": f"{HEADER}3\n0.1\n",
    "pm.dat": f"{HEADER}3\n0.4\n",
    "survey.dat": "Tuning\n101\nA\n2001 2004\n1 1 0 1\n1 2\n1 3 4\n1 4 5\n1 3 5\n1 5 4\n",
}


def written(folder, text, name="cn.dat", encoding="utf-8"):
    (folder / name).write_bytes(text.encode(encoding))
    return folder / name


def stock_folder(folder, **changes):
    for name, text in FILES.items():
        written(folder, changes.get(name[:-4], text), name)
    return folder


@pytest.mark.parametrize(
    ("body", "values"),
    [
        ("2\n1 2 3\n", [[1, 2, 3]] * 4),
        ("3\n2.0D-1\n", [[0.2] * 3] * 4),
        ("5\n1\n2\n-1\n4\n", [[1] * 3, [2] * 3, [np.nan] * 3, [4] * 3]),
        ("1\n10 20\n5\n11 21\n6\n12 22\n7\n13 23\n8\n", VALUES),
    ],
)
def test_layouts(tmp_path, body, values):
    assert_array_equal(read_quantity(written(tmp_path, HEADER + body)).values, values)


@given(
    st.sampled_from([" ", "\t", ",", ", ", "   "]),
    st.sampled_from(["", "\t\t", " #1981", " in 1981", ",,"]),
    st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    st.sampled_from(["utf-8", "utf-8-sig", "latin-1", "utf-16"]),
    st.sampled_from(["", "\x1a", "#' attributes"]),
)
def test_spelling_changes_nothing(tmp_path, separator, trailer, newline, encoding, ending):
    title, *lines = FILES["cn.dat"].splitlines()
    text = newline.join([title, *(line.replace(" ", separator) + trailer for line in lines), ending])
    read = read_quantity(written(tmp_path, text, encoding=encoding))
    assert read.title == title
    assert_array_equal(read.values, VALUES)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{HEADER}1\n{ROWS[:-8]}", "line 8: the file ends here, before the row for 2004"),
        (f"{HEADER}1\n{ROWS.replace('11 ', '')}", "line 7: the row for 2002 has 2 numbers"),
        (f"{HEADER}1\n{ROWS.replace('10 ', '')}", "line 6: the row for 2001 has 2 numbers"),
        (f"{HEADER}1\n{ROWS.replace('22', '2O')}", "line 8"),
        (f"{HEADER}1\n{ROWS}1 2 3\n", "line 10: there are more rows"),
        (f"{HEADER}4\n{ROWS}", "line 5: the data format identifier is 4"),
        (f"{HEADER}2\n0,1 0,2 0,3\n", "line 6: .* commas inside numbers"),
        (f"{HEADER}2\n1,200 30 4\n", "line 6: .* commas inside numbers"),
        (f"{HEADER}3\n0,2\n", "line 6: .* commas inside numbers"),
        (f"{HEADER.replace('2004', '1999')}1\n{ROWS}", "line 3"),
        ("", "line 1"),
    ],
)
def test_a_fault_gives_its_file_and_line(tmp_path, text, message):
    with pytest.raises(InputError, match=f"cn.dat, {message}"):
        read_quantity(written(tmp_path, text))


def test_surveys_are_catch_over_effort(tmp_path):
    (spring, eggs), warnings = read_surveys(written(tmp_path, SURVEYS))
    assert (spring.name, spring.timing, eggs.name, eggs.ages) == ("3LNO spring", (0.25, 0.5), "Eggs", None)
    assert_array_equal(spring.values, [[4, 2], [2, np.nan], [np.nan] * 2, [0, np.nan]])
    assert not warnings
    with pytest.raises(InputError, match="line 10: there are more rows"):
        read_surveys(written(tmp_path, SURVEYS.replace("2001 2004", "2001 2003")))


def test_an_index_file_from_another_computer(tmp_path):
    names = ["****", *(f"C:\\VPA\\{name.upper()}" for name in list(FILES)[:-1]), "****", "****", "SURVEY.DAT"]
    stock = read_stock(written(stock_folder(tmp_path), "\n".join(["'Cod'", "1", *names]), "cod.ind"))
    assert (stock.title, len(stock.surveys), stock.warnings) == ("Cod", 1, [])
    assert_array_equal(stock.quantities["catch_at_age"].values, VALUES)
    (tmp_path / "nm.dat").unlink()
    with pytest.raises(InputError, match=r"cod\.ind, line 7: there is no file"):
        read_stock(tmp_path / "cod.ind")


def test_spawning_biomass_honours_both_shares_before_spawning(tmp_path):
    ja.import_model("lowestoft", stock_folder(tmp_path), tmp_path / "out")
    fit = ja.fit(tmp_path / "out" / "model.toml")
    spawners = fit.array("numbers") * np.exp(-0.1 * fit.array("f") - 0.4 * 0.2)
    assert_allclose(fit.array("spawning_biomass"), spawners @ [0, 1, 3])


def test_files_that_disagree_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"sw\.dat, line 3: it covers the years 2002-2005"):
        convert(stock_folder(tmp_path, sw=FILES["cn.dat"].replace("2001 2004", "2002 2005")))
    with pytest.raises(InputError, match=r"mo\.dat, line 6: maturity is 50"):
        convert(stock_folder(tmp_path, mo=f"{HEADER}2\n0 50 100\n"))
    with pytest.raises(InputError, match=r"cn\.dat, line 7: the catch for 2002 is missing"):
        convert(stock_folder(tmp_path, cn=FILES["cn.dat"].replace("11 21 6", "-1 -1 -1")))


@given(
    st.sampled_from(list(FILES)),
    st.integers(0, 70),
    st.integers(0, 4),
    st.text("0123456789-.,# \ne", max_size=3),
)
def test_a_damaged_set_is_refused_or_gives_a_valid_model(tmp_path, name, at, cut, insert):
    text = FILES[name]
    at %= len(text)
    stock_folder(tmp_path, **{name[:-4]: text[:at] + insert + text[at + cut :]})
    result = None
    with contextlib.suppress(InputError):
        result = ja.import_model("lowestoft", tmp_path, tmp_path / "out")
    if result is not None:
        ja.check(tmp_path / "out" / "model.toml")


@pytest.mark.parametrize("kind", ["xsa", "statistical", "state-space"])
def test_north_sea_cod_fits_as_it_stands(command, tmp_path, kind):
    status, _, _ = command(
        "import", "lowestoft", shared("peers/sam-nscod"), "--kind", kind, "--out", tmp_path
    )
    fit = ja.fit(tmp_path / "model.toml")
    assert status == 0 and fit.converged
    assert fit.array("index_observed")[20, 0] == pytest.approx(3711.0243, rel=1e-14)
    # SAM's estimate for 1963, from a different model of the same data.
    assert fit.array("spawning_biomass")[0] == pytest.approx(151881, rel=0.25)
