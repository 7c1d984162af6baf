"""The same table in the forms that people save it in."""

import csv
import gzip
import io
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesmort as bm

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.errors.DataWarning")

CLEAN = pd.DataFrame(
    {
        "code": ["010", "010", "020", "020"],
        "region": ["Sjælland", "Sjælland", "NA", "NA"],
        "age": ["0-64", "65+", "0-64", "65+"],
        "deaths": [1200, 21987, 0, 17],
        "exposure": [2131206.17, 531623.5, 950.25, 310.0],
    }
)
TEXT = CLEAN.to_csv(index=False, lineterminator="\n")
HEAD, *LINES = TEXT.splitlines()


@pytest.fixture
def read(tmp_path):
    def read(content, name="table.csv", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return bm.read_table(path, **options)

    return read


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


FORMS = {
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "utf-16": TEXT.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": TEXT.encode("utf-16-be"),
    "cp1252": TEXT.encode("cp1252"),
    "old Mac line ends": TEXT.replace("\n", "\r"),
    "spaces": TEXT.replace(",", "   "),
    "spaces and decimal commas": TEXT.replace(",", " ").replace(".", ","),
    "space after commas": TEXT.replace(",", ", "),
    "trailing separators": TEXT.replace("\n", ",\n") + ",,,,,\n",
    "declared separator": "sep=;\n" + TEXT.replace(",", ";"),
    "title and notes": f"Deaths, Fyn\nExported,2024\n\n{TEXT}\nSource: Office, 2024\n* Estimate\n",
    "header case and synonyms": " CODE,Region ,Age Group,Dx,Person-years\n" + "\n".join(LINES),
    "units": "\n".join([HEAD, ",,years,(n),person-years", *LINES]),
    "group names above": "Keys,,,Counts,\n" + TEXT,
    "header repeated": "\n".join([HEAD, *LINES[:2], "", HEAD, *LINES[2:]]),
    "total": TEXT + "Total,,,23204,2664089.92\n",
    "thousands commas": TEXT.replace("21987", '"21,987"').replace("531623.5", '"531,623.5"'),
    "labels once a block": TEXT.replace("010,Sjælland,65", ",,65").replace("020,NA,65", ",,65"),
    "row numbers of pandas": CLEAN.to_csv(),
    "row numbers of R": CLEAN.set_axis(range(1, 5)).to_csv(index_label="X"),
    "wide digits": TEXT.replace("1200", "１２００"),
    "gzip": gzip.compress(TEXT.encode()),
    "zip": zipped(table=TEXT),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_text(read, form):
    pd.testing.assert_frame_equal(read(FORMS[form]), CLEAN)


def write_xls(table, path):
    book = pytest.importorskip("xlwt").Workbook()
    sheet = book.add_sheet("Table")
    for row, values in enumerate([table.columns, *table.to_numpy().tolist()]):
        for column, value in enumerate(values):
            sheet.write(row, column, value)
    book.save(path)


def write_typed(kind):
    import pyreadstat

    return lambda table, path: getattr(pyreadstat, f"write_{kind}")(table, str(path))


WRITERS = {
    "csv": bm.write_table,
    "xlsx": bm.write_table,
    "xls": write_xls,
    "ods": lambda table, path: table.to_excel(path, index=False),
    "parquet": lambda table, path: table.to_parquet(path),
    "dta": write_typed("dta"),
    "sav": write_typed("sav"),
    "xpt": write_typed("xport"),
}


@st.composite
def tables(draw):
    regions = ["Fyn", "Møn, Falster", 'The "North"', "a;b", "NA", "St. Kilda"]
    names = draw(st.lists(st.sampled_from(regions), min_size=2, max_size=3, unique=True))
    rows = [(name, age) for name in names for age in ("0", "1-4", "5-84", "85+")]

    def numbers(most):
        return np.array(
            draw(st.lists(st.integers(0, most), min_size=len(rows), max_size=len(rows)))
        )

    table = pd.DataFrame(rows, columns=["region", "age"])
    return table.assign(deaths=numbers(10**5), exposure=(numbers(10**8) * 4 + 1) / 4)


@pytest.mark.parametrize("suffix", WRITERS)
@settings(max_examples=4)
@given(table=tables())
def test_every_format_reads_back(tmp_path_factory, suffix, table):
    path = tmp_path_factory.mktemp("formats") / f"table.{suffix}"
    WRITERS[suffix](table, path)
    pd.testing.assert_frame_equal(bm.read_table(path), table)


@settings(max_examples=40)
@given(
    table=tables(),
    separator=st.sampled_from(",;\t|"),
    marks=st.sampled_from(
        [(".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", "\xa0")]
    ),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    title=st.sampled_from(["", "Table 1; deaths, by region"]),
    case=st.sampled_from([str.lower, str.upper, str.title]),
)
def test_every_dialect_reads_back(
    tmp_path_factory, table, separator, marks, encoding, line_end, quoting, title, case
):
    spelling = str.maketrans({".": marks[0], ",": marks[1]})
    written = table.assign(
        deaths=[f"{value:,}".translate(spelling) for value in table["deaths"]],
        exposure=[f"{value:,.2f}".translate(spelling) for value in table["exposure"]],
    ).rename(columns=case)
    text = written.to_csv(sep=separator, index=False, lineterminator=line_end, quoting=quoting)
    path = tmp_path_factory.mktemp("dialects") / "table.csv"
    path.write_bytes((title + line_end + text).encode(encoding))
    pd.testing.assert_frame_equal(bm.read_table(path), table)


@pytest.mark.parametrize(
    ("content", "message", "option", "deaths"),
    [
        ("age;deaths\n0;1.234\n1;5\n", r"'1.234'.*line 2.*option decimal", {"decimal": ","}, 1234),
        ("age\tdeaths\n0\t1,234\n1\t5\n", "option decimal", {"decimal": ","}, 1.234),
        ("age,deaths\n0,-\n1,5\n", "line 2.*option dash", {"dash": "zero"}, 0),
        ("age,deaths\n0,x\n1,5\n", "'x'.*line 2.*option missing", {"missing": ["x"]}, np.nan),
        (
            "region,deaths\nМосква,7\n".encode("cp1251"),
            "Line 2.*option encoding",
            {"encoding": "cp1251"},
            7,
        ),
        ("day,deaths\n01/02/2020,3\n", "option day_first", {"day_first": True}, 3),
    ],
)
def test_ambiguity_names_the_option_that_settles_it(read, content, message, option, deaths):
    with pytest.raises(bm.DataError, match=rf"table\.csv: .*{message}"):
        read(content)
    assert read(content, **option)["deaths"][0] == pytest.approx(deaths, nan_ok=True)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (HEAD, "no rows of data"),
        ("0,12,1000\n1,3,990\n", "no header row"),
        ("age,deaths,exposure\n0,12,1000,5\n1,3,990,5\n", "Line 2 has 4 fields"),
        (TEXT + "030,Fyn,0-64,1", "Line 6 has 4 fields.*cut short"),
        (TEXT.replace("010,Sjælland,65", '"010,Sjælland,65'), "line 3 is never closed"),
        ("age;deaths\n0;1,5\n1;2.5\n2;3,5\n", "'2.5'.*line 3"),
        ("age,deaths,deaths\n0,1,2\n", "Two columns are named 'deaths'"),
        (TEXT.encode() + "030,Møn,0-64,1,2\n".encode("cp1252"), "line 6 is in another encoding"),
        ("age,2019,2020\n0,1,2\nage,2021,2022\n0,3,4\n", "second table begins on line 3"),
        ("<!DOCTYPE html><html>", "web page"),
        (b"%PDF-1.7", "PDF"),
        (bytes(range(256)) * 4, "encoding|not a text file"),
        (b"PK\x03\x04 cut short", "damaged"),
        (b"PAR1 cut short", "as Parquet"),
        (zipped(one=TEXT, two=TEXT), "holds 2 files"),
    ],
)
def test_faulty_files_are_refused(read, content, message):
    with pytest.raises(bm.DataError, match=message):
        read(content)


@pytest.mark.parametrize(
    "dates",
    [
        ["1992-01-31", "1992-02-01"],
        ["31/01/1992", "1/2/1992"],
        ["1/31/1992", "02/01/1992"],
        ["31.01.1992", "01.02.1992"],
        ["31JAN1992", "1 Feb 1992"],
        ['"January 31, 1992"', "1992/02/01 00:00"],
    ],
)
def test_spellings_of_dates(read, dates):
    table = read(f"id,born\n1,{dates[0]}\n2,{dates[1]}\n")
    assert table["born"].tolist() == [pd.Timestamp(1992, 1, 31), pd.Timestamp(1992, 2, 1)]


def test_records_keep_their_columns_and_rows(read):
    table = read("entry,exit,died,male,female,cover\n50,60,yes,1,0,all\n51,55.5,no,0,1,none\n")
    assert list(table.columns) == ["entry", "exit", "died", "male", "female", "cover"]
    assert table["cover"].tolist() == ["all", "none"]


def test_a_register_panel_keeps_its_columns(read):
    table = read("id,year,age,died\n1,2000,60,0\n1,2001,61,1\n")
    assert list(table.columns) == ["id", "year", "age", "died"]


def test_row_numbers_never_pass_for_ages(read):
    assert "age" not in read("X,code,deaths\n1,60,5\n2,61,6\n3,62,7\n")
    assert read("x,deaths\n1,5\n2,6\n")["age"].tolist() == [1, 2]


def test_codes_that_look_like_one_number_stay_apart(read):
    assert read("code,deaths\n1.1,5\n1.10,6\n")["code"].tolist() == ["1.1", "1.10"]


@pytest.mark.parametrize("men, women", [("M", "F"), ("H", "M"), ("H", "F"), ("Männer", "Frauen")])
def test_m_is_not_always_male(read, men, women):
    table = read(f"sex,deaths\n{men},5\n{women},6\n")
    assert table["sex"].tolist() == ["male", "female"]


def test_a_faulty_value_is_named_under_the_files_own_header(read):
    with pytest.raises(bm.DataError, match="'lots' in column 'Population', line 3"):
        read("age,deaths,Population\n0,1,5\n1,1,lots\n")


def test_a_files_own_mark_of_suppression_becomes_an_interval(read):
    text = "age,deaths,population\n0,*,900\n1,7,900\n2,8,900\n"
    with pytest.raises(bm.DataError, match="option suppressed"):
        read(text)
    table = read(text, suppressed={"*": (1, 4)})
    assert table.loc[0, ["deaths_lower", "deaths_upper"]].tolist() == [1, 4]
    with pytest.raises(bm.SpecificationError, match="two bounds"):
        read(text, suppressed=["*"])


@pytest.mark.parametrize("header", ["Deaths (%)", "Deaths %", "Deaths (k)", "Deaths (hundreds)"])
def test_a_count_on_another_scale_is_not_taken_for_one(read, header):
    assert "deaths" not in read(f"age,{header},population\n0,12,900\n")


def test_a_chosen_column_outranks_the_usual_one(read):
    text = "age,deaths,population,Residents\n0,1,50,100\n"
    assert read(text, columns={"exposure": "residents"})["exposure"][0] == 100
    with pytest.raises(bm.SpecificationError, match="Did you mean 'exposure'"):
        read(text, columns={"exposur": "residents"})


def test_thousands_in_a_header_are_applied_and_a_rate_per_1000_is_no_rate(read):
    with pytest.warns(bm.DataWarning, match="multiplied by 1,000"):
        assert read("age,deaths,Population (thousands)\n0,12,3.5\n")["exposure"][0] == 3500
    chosen = read(
        "age,deaths,Residents (000s)\n0,12,3.5\n", columns={"exposure": "Residents (000s)"}
    )
    assert chosen["exposure"][0] == 3500
    with pytest.raises(bm.DataError, match="No column"):
        bm.life_table(read("age,Rate (per 1000)\n0,3.5\n1+,12.5\n"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("age,deaths,exposure\n50,30000,100\n", "swapped"),
        ("region,age,deaths\nFyn,0,1\nfyn,1,2\n", "'Fyn' and 'fyn'"),
        ("age,deaths,population\n0,1,98.000\n", "as in 98.000, were read as decimal points"),
        ("age,deaths,population,\n0,1,98,500\n", "Column 4 has values but no name"),
        ("age,deaths,population\n17,50,900\n18,90,600\n", "numbers of age groups"),
        ("age,deaths\n0,1\nMen\n1,2\n", r"line 3\): a heading"),
        ("age,sex,deaths\n0,M,1\n0,F,1\n0,Both sexes,2\n", r"line 4\): 'Both sexes'"),
    ],
)
def test_doubts_are_warned_of_and_travel_with_the_table(read, content, message):
    with pytest.warns(bm.DataWarning, match=message) as caught:
        table = read(content)
    assert str(caught[0].message) in table.attrs["notices"]


def test_value_labels_replace_codes(tmp_path):
    import pyreadstat

    table = pd.DataFrame({"sex": [1, 2], "age": [60, 60], "deaths": [5, 6]})
    labels = {"sex": {1: "Men", 2: "Women"}}
    pyreadstat.write_sav(table, str(tmp_path / "t.sav"), variable_value_labels=labels)
    assert bm.read_table(tmp_path / "t.sav")["sex"].tolist() == ["male", "female"]


def test_a_portable_spss_file(tmp_path):
    table = pd.DataFrame({"age": ["0-64", "65+"], "deaths": [5, 6], "exposure": [900.5, 80.25]})
    write_typed("por")(table, tmp_path / "t.por")
    pd.testing.assert_frame_equal(bm.read_table(tmp_path / "t.por"), table, check_dtype=False)


def test_limits(read, tmp_path, monkeypatch):
    from openpyxl import Workbook

    book = Workbook()
    book.active.append(["age", "deaths"])
    book.active["XFD1048576"] = 1
    book.save(tmp_path / "corner.xlsx")
    with pytest.raises(bm.DataError, match="1,048,576 rows x 16,384 columns"):
        bm.read_table(tmp_path / "corner.xlsx")
    monkeypatch.setenv("BAYESMORT_MAX_UNPACKED_BYTES", "1000")
    with pytest.raises(bm.DataError, match=r"unpacks to.*Save only the sheet"):
        bm.read_table(tmp_path / "corner.xlsx")
    monkeypatch.setenv("BAYESMORT_MAX_FILE_BYTES", "1000")
    for content in (TEXT * 50, gzip.compress(TEXT.encode() * 50)):
        with pytest.raises(bm.DataError, match=r"limit of 1,000.*BAYESMORT_MAX_FILE_BYTES"):
            read(content)
