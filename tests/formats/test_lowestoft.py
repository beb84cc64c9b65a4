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


def coded_set(folder, names):
    """The files of `FILES` under these names, each with its true type code."""
    for code, (name, text) in enumerate(zip(names, FILES.values(), strict=True), 2):
        written(folder, text.replace("\n1 2\n2001", f"\n1 {code}\n2001"), name)
    return folder


def contents(stock):
    return {name: each.values.tolist() for name, each in stock.quantities.items()}, len(stock.surveys)


ODD_NAMES = [f"COD{letter}.VPA" for letter in "HGFEDCBA"]
EXPECTED = {
    "catch_at_age": VALUES.tolist(),
    "catch_weight": [[1, 2, 3]] * 4,
    "stock_weight": [[1, 2, 3]] * 4,
    "natural_mortality": [[0.2] * 3] * 4,
    "maturity": [[0, 0.5, 1]] * 4,
    "f_before_spawning": [[0.1] * 3] * 4,
    "m_before_spawning": [[0.4] * 3] * 4,
}


@given(st.sampled_from([list(FILES), ODD_NAMES]), st.permutations(range(8)), st.integers(0, 2), st.booleans())
def test_an_index_in_any_order_gives_the_same_stock(tmp_path_factory, names, order, gaps, lists_tuning):
    folder = coded_set(tmp_path_factory.mktemp("set"), names)
    lines = ["****"] * gaps + [names[at] for at in order if at < 7 or lists_tuning]
    assert contents(read_stock(written(folder, "\n".join(["Cod", "1", *lines]), "cod.low"))) == (EXPECTED, 1)
    assert contents(read_stock(folder)) == (EXPECTED, 1)


def test_an_index_with_no_landings_and_useless_codes(tmp_path):
    index = written(stock_folder(tmp_path), "\n".join(["Cod", "1", *FILES]), "cod.low")
    assert contents(read_stock(index)) == (EXPECTED, 1)
    for usual, odd in zip(FILES, ODD_NAMES, strict=True):
        (tmp_path / usual).rename(tmp_path / odd)
    with pytest.raises(InputError, match=r"CODH\.VPA has values at age, but is listed as the landed weight"):
        read_stock(written(tmp_path, "\n".join(["Cod", "1", *ODD_NAMES]), "cod.low"))
    assert (
        contents(read_stock(written(tmp_path, "\n".join(["Cod", "1", "*", *ODD_NAMES]), "cod.low")))[0]
        == EXPECTED
    )
    index.unlink()
    with pytest.raises(InputError, match=r"no file of catch at age.* type code"):
        read_stock(tmp_path)


def test_one_file_may_be_listed_for_two_quantities(tmp_path):
    names = ["****", "cn.dat", "sw.dat", "sw.dat", "nm.dat", "mo.dat", "pf.dat", "pf.dat"]
    stock = read_stock(written(coded_set(tmp_path, FILES), "\n".join(["Cod", "1", *names]), "index.txt"))
    assert contents(stock)[0] == EXPECTED | {"m_before_spawning": EXPECTED["f_before_spawning"]}


def test_a_folder_is_known_by_its_type_codes(command, tmp_path):
    coded_set(tmp_path, ODD_NAMES)
    written(tmp_path, "$minAge\n1\n", "model.cfg")
    written(tmp_path, (tmp_path / "CODG.VPA").read_text(), "dw.dat")
    (tmp_path / "plot.png").write_bytes(bytes(range(256)))
    assert contents(read_stock(tmp_path)) == (EXPECTED, 1)
    status, output, _ = command("import", "LOWESTOFT", tmp_path, "--kind", "XSA", "--out", tmp_path / "out")
    assert status == 0 and "SAM's configuration in model.cfg is not read" in output
    assert "not used, nor any discards in them: dw.dat, plot.png." in output
    (tmp_path / "CODA.VPA").unlink()
    with pytest.raises(InputError, match="no tuning file was found"):
        convert(tmp_path)
    written(tmp_path, FILES["cn.dat"], "old.dat")
    with pytest.raises(InputError, match=r"each of CODH\.VPA, old\.dat could hold the catch at age"):
        read_stock(tmp_path)


@pytest.mark.parametrize(
    "note", ["2005 update: the 2003 row was corrected", "3 ages only", "Revised\nin 2005"]
)
def test_a_note_after_the_last_row(tmp_path, note):
    assert_array_equal(read_quantity(written(tmp_path, f"{FILES['cn.dat']}\n{note}")).values, VALUES)
    assert len(read_surveys(written(tmp_path, f"{SURVEYS}\n{note}"))[0]) == 2


def test_a_note_is_told_from_an_extra_row(tmp_path):
    assert read_quantity(written(tmp_path, f"{HEADER}3\n0.2\n2005 update: was 0.3")).values[0, 0] == 0.2
    for body in ("3\n0.2\n0.3 for older fish", f"1\n{ROWS}14 24 9 provisional"):
        with pytest.raises(InputError, match="more rows"):
            read_quantity(written(tmp_path, HEADER + body))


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


def test_a_damaged_set_is_refused_by_name_or_gives_a_valid_model(tmp_path):
    random, accepted = np.random.default_rng(1), 0
    for name in list(FILES) * 5:
        at, cut = random.integers(len(FILES[name])), random.integers(3)
        insert = "".join(random.choice(list("0123456789-.,# \ne"), random.integers(3)))
        stock_folder(tmp_path, **{name[:-4]: FILES[name][:at] + insert + FILES[name][at + cut :]})
        try:
            ja.import_model("lowestoft", tmp_path, tmp_path / "out")
        except InputError as error:
            assert str(error).startswith(str(tmp_path))
        else:
            assert "is a valid xsa file" in ja.check(tmp_path / "out" / "model.toml")
            accepted += 1
    assert 10 <= accepted <= 35


@pytest.mark.validate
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
