"""The table reader gives the clean file's values for any dialect, or an error that names the remedy."""

import csv
import subprocess
import sys

import numpy as np
import openpyxl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from jaxassess.errors import InputError
from jaxassess.io import cells
from jaxassess.io.result_tables import csv_bytes
from jaxassess.io.tables import Source, normalise_name, read_table

BY_FLEET = ("year", "fleet")
BY_AGE = ("year", "age")
quick = settings(
    derandomize=True, deadline=None, database=None, max_examples=100, suppress_health_check=list(HealthCheck)
)


@pytest.fixture
def read(tmp_path):
    def read(content, keys=BY_FLEET, options=None, **arguments):
        path = tmp_path / "table.dat"
        if isinstance(content, dict):
            workbook = openpyxl.Workbook()
            for name, rows in content.items():
                sheet = workbook.create_sheet(name)
                for row in rows:
                    sheet.append(row)
            workbook.save(path)
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(Source(path, **(options or {})), keys, ["catch"], **arguments)

    return read


def records(table):
    keys = zip(*(values.tolist() for values in table.keys.values()), strict=True)
    return {key: None if np.isnan(value) else value for key, value in zip(keys, table.values, strict=True)}


@pytest.mark.parametrize(
    "content",
    [
        "year,fleet,catch_t\n1990,long_line,1234.5\n1991,long_line,NA\n",
        "sep=;\r\n YR ;Gear;Catch (t);;\r\n1990;Long Line;1.234,5;;\r\n;;;;\r\n1991;long-line;-;;\r\n",
        'Catch by year and fleet\n# a "note\nyear fleet value\n1990  "long line" 1234.5\n1991 long_line NaN',
        'year,fleet,tons,status\n1990,long_line,"1,234.5","two\nlines"\n1991,long_line,#N/A\n',
        '"","year","fleet","n"\n"1",1990,"long_line",1234.5\n"2",1991,"long_line",NA\n',
        '"year" "fleet" "n"\n"1" 1990 "long_line" 1234.5\n"2" 1991 "long_line" NA\n',
        "year,fleet,catch_cv,catch\n1990,long_line,0.1,1234.5\n1991,long_line,0.1,\n",
        "year\tLong line\tTotal\tremark\n1990\t1\u00a0234,5\t9\tgood\n1991\t\t9\t\n",
        "year,long_line\n1.990e+03,\uff11\uff12\uff13\uff14\uff0e\uff15\n1.991e+03,nan\n",
        ",long_line\n1990,1234.5\n1991,\n",
        "year,fleet,catch,note\n1990,long_line,1234.5,r\u00e9vis\u00e9\n1991,long_line,,\n".encode("cp1252"),
        {"data": [["Catch"], [], [None, "Year", "Long line"], [None, 1990, 1234.5], [None, 1991, "#N/A"]]},
    ],
)
def test_dialects(read, content):
    assert records(read(content)) == {(1990, "long_line"): 1234.5, (1991, "long_line"): None}


@pytest.mark.parametrize(
    "header", ["year,1,2+", "Year,Age 1,Age 2+", "yr,age1,age2plus", ",X1,X2.", "1,2+", "age,1,2+", "X,1,2+"]
)
def test_ages_across(read, header):
    table = read(f"{header}\n1990,5,6\n1991,7,8\n", BY_AGE, optional_keys=["fleet"])
    assert records(table) == {(1990, 1): 5, (1990, 2): 6, (1991, 1): 7, (1991, 2): 8}
    assert table.plus_groups == {2}
    assert table.keys["age"].dtype.kind == "i"
    assert table.where(2) == f"{table.path}, row 3"


@pytest.mark.parametrize("content", ["age,kg\n1,5\n2,6", "1,2\n5,6", "age,1,2\nweight,5,6", "age1 age2\n5 6"])
def test_optional_year_is_absent(read, content):
    assert records(read(content, ["age"], optional_keys=["year"])) == {(1,): 5, (2,): 6}


@pytest.mark.parametrize(
    "content", ["year,length_lower_cm,n\n1990,12.5,1\n1990,250+,2", "year;12,5-15;250+\n1990;1;2"]
)
def test_lengths(read, content):
    table = read(content, ["year", "length"])
    assert records(table) == {(1990, 12.5): 1, (1990, 250): 2}
    assert table.plus_groups == {250}


def test_names_that_are_also_headers(read):
    keys = ["year", "index"]
    assert records(read("index,year,value\nsurvey,1990,2\n", keys)) == {(1990, "survey"): 2}
    assert records(read("year,survey,cpue\n1990,2.5,3\n", keys)) == {(1990, "survey"): 2.5, (1990, "cpue"): 3}


def test_a_header_of_units_is_told_from_a_row_of_units(read):
    assert records(read("Catch,year\nyear,t\n1990,5", ["year"])) == {(1990,): 5}
    assert read("year,catch,cv\nyear,t,-\n1990,5,0.2", ["year"], extras=["cv"]).extras["cv"] == [0.2]


def test_extras(read):
    table = read("year,fleet,CV,landings\n1990,a,0.2,5\n", extras=["cv", "sd"])
    assert table.values.tolist() == [5]
    assert {name: values.tolist() for name, values in table.extras.items()} == {"cv": [0.2]}


@pytest.mark.parametrize(
    ("content", "remedy", "options", "value"),
    [
        ('year,a\n1990,"1,234"', "decimal =", {"decimal": "."}, 1234),
        ("year;a\n1990;1,234", "decimal =", {"decimal": ","}, 1.234),
        ("year;a\n1990;1.234", "decimal =", {"decimal": ","}, 1234),
        ("year,fleet,catch_t,catch_n\n1990,a,1,2", "column =", {"column": "Catch_N"}, 2),
        ("year,\u00e5\n1990,1".encode("cp1252"), "encoding =", {"encoding": "cp1252"}, 1),
        ({"a": [["year", "a"], [1990, 1]], "b": [["year", "a"], [1990, 2]]}, "sheet =", {"sheet": "B"}, 2),
    ],
)
def test_an_option_settles_ambiguity(read, content, remedy, options, value):
    with pytest.raises(InputError, match=remedy):
        read(content)
    assert read(content, options=options).values.tolist() == [value]


@pytest.mark.parametrize(
    ("name", "code_page"), [("\u0142\u00f3d\u017a", "cp1250"), ("\u5ef6\u7e04", "cp932")]
)
def test_known_names_settle_the_code_page(read, name, code_page):
    table = read(f"year,fleet,catch\n1990,{name},1".encode(code_page), known={"fleet": [name]})
    assert table.keys["fleet"].tolist() == [name]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("year,1,2\n1990,1,2\n\n1990,3,4", "row 4: year 1990, age 1 is also in row 2"),
        ("year,1,age1\n1990,1,2", "row 1: .* same age"),
        ("year,1,2\n1990,1,inf", "row 2: .* infinite"),
        ("year,1,2\n1990,1,1e999", "row 2: .* infinite"),
        ("year,1,2\n1990,1,1_0", "row 2: .* not a number"),
        ("year 1 2\n1990 1", "row 2: .* ambiguous"),
        ("year,1,2\n1990,1", "row 2: .* 2 cells"),
        ("year,age,catch\n1990,1,1,234", "row 2: .* more cells"),
        ("year,age,catch,note\n1990,1,5,\n1990,2,1,234,", "row 3: .* more cells"),
        ("year;1;2\n1990;1,5;2\n1991;2.5;3", "row 3: .* different decimal"),
        ("year,1,2,plus\n1990,1,2,3", "'plus' is not a valid age"),
        ("year,,2,3\n1990,1,2,3", "column 2 holds numbers"),
        ("year,age,catch\n1990,1.5,1", "row 2: '1.5' is not a valid age"),
        ("year,age,catch\n1990,1,1\n,2,1", "row 3: the year is empty"),
        ("year,age,catch\n1990,1,1\nyear,age,catch\n1991,1,1", "row 3"),
        ('year,age,catch,note\n1990,1,1,"a\n1990,2,1,b\n1990,3,1,"c', "row 2: a quotation mark"),
        ("year,1,2\n199O,5t,6t\n1991,1,2", "row 2: '199O' is not a valid year"),
        ("year,1,2\n,1000,1000\n1991,1,2", "row 2: the year is empty"),
        ("year,1,2\n1990,1,2\n1991;3;4", "row 3"),
        ("year,1,2\n1990,1,2\n1991 total,3,4", "row 3: '1991 total' is not a valid year"),
        ("year,age,catch\n1990,1,1\n1991,Total,9", "row 3: 'Total' is not a valid age"),
        ("year,age,catch\n1990,1,1\n1991,Total,9\n1991,Mean,9", "row 3: 'Total' is not a valid age"),
        ("year,1,2\nTotal,1,2", "no rows"),
        ("title\n" * 100 + "year,1,2\n1990,1,2", "first 100 filled rows"),
        ({"a": [["title"]] * 100 + [["year", 1, 2], [1990, 1, 2]]}, "first 100 filled rows"),
        ({"a": [["year", 1, 2], [1990, 1, 2], ["=A2+1", "=B2", "=C2"]]}, "row 3: .*formula"),
        ("year,catch\n1990,1", "no age column"),
        ("1990,1,2\n1991,3,4", "no header"),
        ("year,1,2\n", "no rows"),
        ("", "empty"),
        (b"PK\x03\x04 cut short", "damaged"),
        ({"a": [["year", 1, 2], [1990, 1, "#DIV/0!"]]}, "row 2: '#DIV/0!'"),
        ({"a": [["year", 1, 2], [1990, 1, "=1+1"]]}, "row 2: .*formula"),
    ],
)
def test_errors(read, content, message):
    with pytest.raises(InputError, match=rf"table\.dat.*{message}"):
        read(content, BY_AGE)


@given(
    wide=st.booleans(),
    separator=st.sampled_from([",", ";", "\t", " ", "xlsx"]),
    units=st.sampled_from(
        [None, ("yr", "t"), ("", "(thousands)"), ("year", "'000"), ("-", "kg/km2"), ("", "1000s")]
    ),
    total=st.sampled_from(["Total", "TOTAL:", "Sum", "Grand total", "Totals (t)", "All", "Mean"]),
    total_first=st.booleans(),
    subtotals=st.booleans(),
    note=st.sampled_from([[], [["Source: ICES 2020"]], [["Provisional"]]]),
)
def test_totals_units_and_notes_change_nothing(
    read, wide, separator, units, total, total_first, subtotals, note
):
    expected = {(1990, 1): 5, (1990, 2): 6, (1991, 1): 7, (1991, 2): 8}
    if wide:
        header, body = ["year", 1, 2, total], [[1990, 5, 6, 11], [1991, 7, 8, 15]]
        sums = [[total, 12, 14, 26]]
    else:
        header, body = ["year", "age", "catch"], [[*key, value] for key, value in expected.items()]
        sums = [[total, "", 26], *[[1990, total, 11], ["1991 Total", "", 15], [total, 1, 12]] * subtotals]
    unit_rows = [[units[0], *[units[1]] * (len(header) - 1)]] if units else []
    rows = [header, *unit_rows, *(sums + body if total_first else body + sums), *note]
    text = "\n".join(separator.join(f'"{cell}"' for cell in row) for row in rows)
    assert records(read({"a": rows} if separator == "xlsx" else text, BY_AGE)) == expected


@pytest.mark.parametrize(
    "content",
    [
        "1 2 Sum\n1990 5 6 11\nSum 5 6 11",
        ",1,2\nyear,n,n\n1990,5,6",
        "year,1,2\n,-,-\n1990,5,6",
        "age,1,2,Total\n1990,5,6,11\nTotal,5,6,11",
        "year 1 2\n(t) (t)\n1990 5 6\nTotal 11",
        "stock,year,age,catch\ncod,1990,1,5\ncod,1990,2,6\nTotal,,,11",
    ],
)
def test_totals_and_units_in_other_layouts(read, content):
    assert records(read(content, BY_AGE)) == {(1990, 1): 5, (1990, 2): 6}


def test_a_fleet_called_total_is_dropped_only_if_it_is_the_sum_of_the_others(read):
    def fleets(first, second, **arguments):
        rows = (
            f"1990,a,1\n1990,b,2\n1990,Total,{first}\n1991,a,4\n1991,b,5\n1991,Total,{second}\n1992,Total,7"
        )
        table = read(f"year,fleet,catch\n{rows}\n,All fleets,99", **arguments)
        return {year: value for (year, fleet), value in records(table).items() if fleet == "total"}

    assert fleets(3, 9) == fleets(3, 9, known={"fleet": ["a", "b"]}) == {1992: 7}
    assert fleets(3, 9, known={"fleet": ["a", "b", "total"]}) == {1990: 3, 1991: 9, 1992: 7}
    assert fleets(1, 2) == {1990: 1, 1991: 2, 1992: 7}
    with pytest.raises(InputError, match="row 7: fleet 'total' has 12, but the others add up to 9"):
        fleets(3, 12)
    assert records(read("year,a,Total\n1990,1,2", known={"fleet": ["a", "total"]}))[1990, "total"] == 2
    assert records(read("year,a,all_other\n1990,1,2", known={"fleet": ["a", "b"]}))[1990, "all_other"] == 2


@pytest.mark.parametrize("header", ["year,fleet,catch,CV (%)", "year,fleet,catch,cv\n,,t,%"])
def test_a_cv_in_percent_is_refused(read, header):
    with pytest.raises(InputError, match="the cv is in percent"):
        read(f"{header}\n1990,a,5,20", extras=["cv"])


@pytest.mark.parametrize(
    ("key", "remedy"),
    [
        (
            "index",
            r"several indices, the table needs an index column beside the year.* indices\.NAME\.data =",
        ),
        ("fleet", r"several fleets, the table needs a fleet column beside the year\.$"),
    ],
)
def test_one_table_at_age_for_several_series(read, key, remedy):
    with pytest.raises(InputError, match=remedy):
        read("year,1,2\n1990,5,6", ["year", key, "age"], known={key: ["a", "b"]})


@pytest.mark.parametrize("limit", ["MAX_FILE_BYTES", "MAX_UNPACKED_BYTES", "MAX_ROWS", "MAX_CELLS"])
def test_limits(read, monkeypatch, limit):
    monkeypatch.setattr(cells, limit, 1)
    with pytest.raises(InputError, match="exceeds the limit"):
        read({"a": [["year", "a"], [1990, 1]]})
    if limit != "MAX_UNPACKED_BYTES":
        with pytest.raises(InputError, match="exceeds the limit"):
            read("year,a\n1990,1\n")


def test_missing_file(tmp_path):
    (tmp_path / "catch.csv").touch()
    with pytest.raises(InputError, match=r"Did you mean 'catch\.csv'"):
        read_table(Source(tmp_path / "cacth.csv"), BY_FLEET, ["catch"])


def write_csv(path, columns):
    path.write_bytes(csv_bytes(columns))


def test_write_csv(tmp_path):
    path = tmp_path / "out.csv"
    write_csv(path, {"=a": ["-x", 'b,"c"'], "n": np.array([-0.1, np.nan]), "ok": [np.True_, None]})
    assert path.read_bytes() == b'\'=a,n,ok\n\'-x,-0.1,true\n"b,""c""",,\n'
    assert normalise_name("'-X") == normalise_name("-x")


def test_imports_stay_light():
    heavy = {"jax", "pandas", "charset_normalizer", "python_calamine"}
    code = f"import sys, jaxassess.io.tables; assert not {heavy} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


@quick
@given(
    values=st.lists(st.none() | st.floats(allow_nan=False, allow_infinity=False), min_size=6, max_size=6),
    separator=st.sampled_from(",;\t "),
    decimal=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from(["", "Catch by year and age, 1990; r\u00e9vis\u00e9", "# year,age"]),
    wide=st.booleans(),
    stated=st.booleans(),
)
def test_round_trip(read, tmp_path, values, separator, decimal, encoding, newline, title, wide, stated):
    expected = dict(zip([(year, age) for year in (1990, 1991) for age in (0, 1, 2)], values, strict=True))
    texts = ["NA" if value is None else repr(value).replace(".", decimal) for value in values]
    rows = [["year", "age", "catch"], *([*key, text] for key, text in zip(expected, texts, strict=True))]
    if wide:
        rows = [["year", 0, 1, "2+"], [1990, *texts[:3]], [1991, *texts[3:]]]
    with (tmp_path / "written").open("w", encoding=encoding, newline="") as file:
        file.write(title + newline)
        csv.writer(file, delimiter=separator, lineterminator=newline).writerows(rows)
    try:
        table = read((tmp_path / "written").read_bytes(), BY_AGE, {"decimal": decimal} if stated else {})
    except InputError as error:
        assert not stated and "decimals or thousands" in str(error)
    else:
        assert records(table) == expected


PIECES = [
    *',,,;\t \n\n\n"#+-.',
    "year",
    "age",
    "fleet",
    "catch",
    "1",
    "2",
    "1990",
    "NA",
    "x",
    "\u00b2",
    "sep=",
]
STARTS = ["", "year,age,catch\n", "year,1,2\n", "age,1,2\n", ",1,2\n", "year,fleet\n"]


@settings(quick, max_examples=400)
@given(
    start=st.sampled_from(STARTS),
    rest=st.binary()
    | st.lists(st.sampled_from(PIECES), max_size=30).map(lambda text: "".join(text).encode()),
    keys=st.sampled_from([BY_AGE, BY_FLEET, ("age",)]),
)
def test_any_bytes_give_a_table_or_an_input_error(read, start, rest, keys):
    try:
        table = read(start.encode() + rest, keys, optional_keys=[k for k in BY_FLEET if k not in keys])
    except InputError:
        return
    assert set(keys) <= set(table.keys)
    assert all(len(values) == len(table.values) for values in (table.rows, *table.keys.values()))
