import gzip
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import xlwt

from skpanel import panel_from_frame, panel_to_frame, read_panel
from skpanel.data.files import _limits

from ...cautions import warns

CLEAN = """\
id,month,new,größe,arm,died
1,1.5,2,170.5,Placebo,1
1,4,0,170.5,Placebo,1
2,3,1,158,Dosed,0
2,6.25,3,158,Dosed,0
10,2,0,181.25,Placebo,0
"""
ROWS = [line.split(",") for line in CLEAN.splitlines()]
FRAME = pd.DataFrame(ROWS[1:], columns=ROWS[0]).astype(
    {"id": int, "month": float, "new": int, "größe": float, "died": int}
)
COLUMNS = {
    "id": "id",
    "time": "month",
    "count": "new",
    "covariates": ["größe", "arm"],
    "terminal": "died",
}


@pytest.fixture
def read(tmp_path):
    def from_content(content, **options):
        path = tmp_path / "study.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_panel(path, **COLUMNS | options)

    return from_content


def assert_clean(study, ids=(1, 2, 10)):
    expected = panel_to_frame(*panel_from_frame(FRAME, **COLUMNS))
    assert list(study[0].index) == list(ids)
    found = panel_to_frame(*study)
    assert found.to_numpy()[:, 1:].tolist() == expected.to_numpy()[:, 1:].tolist()


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(
            CLEAN.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
        ),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "|"),
        CLEAN.replace(",", "   "),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "\n".join(",".join(f'"{cell.replace(".", ",")}"' for cell in row) for row in ROWS),
        'Trial 7, "interim; month 6\n\n,,,\n' + CLEAN,
        "\n".join("," + ",,".join(row) + ",\n,,,\n" for row in ROWS),
        CLEAN.replace(",", " ,\u00a0"),
        CLEAN.replace("id,month", "ID, Month").replace("ö", "o\u0308"),
        CLEAN.replace("Placebo,0", " placebo ,0"),
        CLEAN.replace(",1\n", ",Yes\n").replace(",0\n", ",no\n"),
        CLEAN.replace(",1\n", ",TRUE\n").replace(",0\n", ",FALSE\n"),
        CLEAN.replace("0,170.5,Placebo,1", "0,,,").replace("3,158,Dosed,0", "3,,,"),
        CLEAN.replace("\n", ',"seen\nby A, B, C, D, E, F, and G"\n'),
        CLEAN + CLEAN.splitlines()[0] + "\n\x1a",
    ],
    ids=lambda content: ascii(content)[:30],
)
def test_files_as_people_save_them(read, content):
    assert_clean(read(content))


def test_leading_zeros_stay_and_keep_the_order(read):
    padded = CLEAN.replace("\n1,", "\n01,").replace("\n2,", "\n002,")
    assert_clean(read(padded), ids=["01", "002", "10"])
    with warns("ids-equal-as-numbers", subjects=["010", "10"], difference="leading zeros"):
        assert len(read(CLEAN + "010,1,0,160,Dosed,0")[1]) == 4
    with warns(
        "ids-equal-as-numbers",
        subjects=["\uff11\uff10", "10"],
        difference="the form of their digits",
    ):
        assert len(read(CLEAN + "\uff11\uff10,1,0,160,Dosed,0")[1]) == 4
    with warns("ids-differ-in-case"):
        assert len(read(CLEAN.replace("\n2,3", "\na,3").replace("\n2,6", "\nA,6"))[1]) == 3


@pytest.mark.parametrize("token", ["", "NA", ".", " n/a ", "#N/A", "#REF!", "#NV"])
@pytest.mark.parametrize("cell", [("6.25,3,158", "6.25,{},158"), ("6.25,3,158", "6.25,3,{}")])
def test_missing_values(read, token, cell):
    content = CLEAN.replace(cell[0], cell[1].format(token))
    with pytest.raises(ValueError, match=r'Subject 2 has a missing value.*missing="drop"'):
        read(content)
    with warns("dropped-subjects", n_subjects=1, n_in_all=3):
        assert list(read(content, missing="drop")[0].index) == [1, 10]


def test_code_pages(read):
    russian = CLEAN.replace("größe", "рост").encode("cp1251")
    assert read(russian, covariates=["рост"])[0]["рост"].tolist() == [170.5, 158, 181.25]
    polish = CLEAN.replace("Dosed", "Łódź").encode("cp1250")
    with warns("guessed-encoding", encoding="cp1252") as found:
        read(polish)
    assert "encoding=" in found[0].cures[0]
    assert read(polish, encoding="cp1250")[0].loc[2, "arm"] == "Łódź"


@pytest.mark.parametrize(
    ("number", "point", "comma"), [("1,234", 1234, 1.234), ("1.234", 1.234, 1234)]
)
def test_ambiguous_numbers(read, number, point, comma):
    content, options = (
        f"id;month;new;cost\n1;2;3;{number}\n",
        {"covariates": ["cost"], "terminal": None},
    )
    with pytest.raises(ValueError, match=f"Line 2 has '{number}' in column 'cost'.*decimal="):
        read(content, **options)
    assert read(content, **options, decimal=".")[0].iloc[0, 0] == point
    assert read(content, **options, decimal=",")[0].iloc[0, 0] == comma
    assert read(content.replace(";2;", ";2,5;"), **options)[0].iloc[0, 0] == comma


@pytest.mark.parametrize("number", ["-1,234,567.5", "−1.234.567,5", "-1 234 567,5", "-1.2345675E6"])
def test_grouped_digits(read, number):
    X = read(f"id;month;new;cost\n1;2;3;{number}\n", covariates=["cost"], terminal=None)[0]
    assert X.iloc[0, 0] == -1234567.5


@pytest.mark.parametrize(
    ("entry", "visit", "order", "days"),
    [
        ("2020-03-04", "2020-04-03 12:00", None, 30.5),
        ("04/03/2020", "13/03/2020", None, 9),
        ("3/4/20", "3/13/20", None, 9),
        ("04.03.2020", "03.04.2020", "dmy", 30),
        ("03/04/2020", "04/03/2020", "mdy", 30),
        ("04MAR2020", '"April 3, 2020"', None, 30),
        ("20200304", "20200403", None, 30),
        ("43894", "43924", None, 30),
    ],
)
def test_dates(read, entry, visit, order, days):
    content = f"id,month,new,entry\n1,{visit},1,{entry}\n"
    options = {"covariates": [], "terminal": None, "start": "entry"}
    assert read(content, **options, date_order=order)[1]["follow_up"] == days
    if order:
        with pytest.raises(
            ValueError, match=r'may be .* or .*date_order="dmy" or date_order="mdy"'
        ):
            read(content, **options)
    with pytest.raises(ValueError, match=r"Line 3 has '31/31/2020'"):
        read(content + f"1,31/31/2020,0,{entry}", **options)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (CLEAN, {"time": "mnth"}, "Did you mean 'month'"),
        (CLEAN.replace("6.25", "6,25"), {}, "Line 5 has 7 cells"),
        (CLEAN.replace("6.25", '"6,25"'), {}, "Line 5 .* decimal mark"),
        (CLEAN.replace("181.25", "18l"), {}, "Line 6 has '18l' .* numbers elsewhere.*categorical="),
        (CLEAN.replace("4,0", "4,none"), {}, "Line 3 has 'none' in column 'new'"),
        (CLEAN.replace("Dosed,0", "Dosed,maybe"), {}, "Line 4 .* no flag"),
        (
            CLEAN.replace("died", "died,note").replace("Placebo,1\n", 'Placebo,1,"5\n', 1),
            {},
            "Line 2 .*quote",
        ),
        (
            CLEAN.replace("arm", "New").replace("new", "NEW"),
            {"covariates": []},
            "both called 'new'",
        ),
        (CLEAN.replace("\n10,", "\n1.23E+17,"), {}, "spreadsheet has rounded"),
        (CLEAN + "Total,6,6,1,a,0", {}, "rows of totals"),
        (CLEAN.replace(",0\n", ",\n"), {"missing": "drop"}, "Enter 0 for the subjects"),
        (CLEAN.replace("3,158", "3,").replace(",", " "), {}, "Line 5 lacks a cell"),
        (CLEAN, {"date_order": "dmy"}, "does not apply"),
        ("<html><table>", {}, "HTML or XML"),
        (CLEAN + ",,6,,,", {}, "Line 7 has a missing value in column 'id'"),
        (CLEAN.splitlines()[0], {}, "no rows"),
        ("", {}, "empty"),
        (b"\x89PNG\0" + bytes(range(256)), {}, "not text"),
        (gzip.compress(CLEAN.encode()), {}, "Unpack it"),
        (b"PK\x03\x04 cut short", {}, "cannot be read as an Excel"),
        (b"PAR1 cut short", {}, "cannot be read as Parquet"),
        (CLEAN, {"encoding": "klingon"}, "no encoding"),
        (CLEAN, {"encoding": "ascii"}, "not valid ascii"),
        (CLEAN, {"sheet": "visits"}, "does not apply"),
        (CLEAN, {"categorical": ["new"]}, "not among the covariates"),
        ("id,month,new" + ",x" * 10_000, {}, "limit of 10,000"),
    ],
    ids=lambda value: ascii(value)[-20:],
)
def test_refusals(read, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


def test_categorical_keeps_codes_as_labels(read):
    X = read(CLEAN.replace("Placebo", "1").replace("Dosed", "2a"), categorical=["arm"])[0]
    assert X["arm"].tolist() == ["1", "2a", "1"]


def test_excel(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "study.xlsx"
    book.active.append(["Notes on the trial"])
    sheet = book.create_sheet("visits")
    for row in [
        ["Interim data"],
        [],
        list(FRAME),
        *FRAME.astype({"died": bool}).to_numpy().tolist(),
    ]:
        sheet.append([None, *row])
    sheet["K5"] = "a remark"
    book.save(path)
    assert_clean(read_panel(path, **COLUMNS))
    book.copy_worksheet(sheet)
    book.save(path)
    with pytest.raises(ValueError, match="Choose, as in sheet='visits'"):
        read_panel(path, **COLUMNS)
    assert_clean(read_panel(path, **COLUMNS, sheet=1))

    old = xlwt.Workbook()
    sheet = old.add_sheet("visits")
    for (row, column), cell in np.ndenumerate(np.vstack([list(FRAME), FRAME])):
        sheet.write(row, column, cell)
    old.save(str(tmp_path / "study.xls"))
    assert_clean(read_panel(tmp_path / "study.xls", **COLUMNS))


WRITERS = {
    "parquet": pd.DataFrame.to_parquet,
    "xlsx": pd.DataFrame.to_excel,
    "xpt": pyreadstat.write_xport,
    "dta": pyreadstat.write_dta,
    "sav": pyreadstat.write_sav,
}


@pytest.mark.parametrize("kind", WRITERS)
def test_typed_formats_with_dates(tmp_path, kind):
    path, entry = str(tmp_path / f"study.{kind}"), pd.Timestamp("2020-02-27").as_unit("ns")
    frame = FRAME.assign(entry=entry, month=entry + pd.to_timedelta(FRAME["month"], "D"))
    WRITERS[kind](frame.rename(columns={"größe": "HEIGHT"}), path)
    assert_clean(read_panel(path, **COLUMNS | {"covariates": ["height", "arm"]}, start="entry"))


@pytest.mark.parametrize("kind", ["dta", "sav"])
def test_value_labels_become_categories(tmp_path, kind):
    path = str(tmp_path / f"study.{kind}")
    frame = FRAME.drop(columns="größe").assign(arm=[1, 1, 2, 2, 1])
    labels = {"arm": {1: "Placebo", 2: "Dosed"}, "new": {0: "none"}}
    WRITERS[kind](frame, path, variable_value_labels=labels)
    X = read_panel(path, **COLUMNS | {"covariates": ["arm"]})[0]
    assert X["arm"].tolist() == ["Placebo", "Dosed", "Placebo"]
    assert list(X["arm"].cat.categories) == ["Placebo", "Dosed"]


def test_size_limits(tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(2**30 + 1)
    with pytest.raises(ValueError, match="file is 1,073,741,825 bytes, over the limit"):
        read_panel(tmp_path / "huge.csv", **COLUMNS)
    monkeypatch.setattr(_limits, "MAX_UNPACKED_BYTES", 50_000)
    with zipfile.ZipFile(tmp_path / "big.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", " " * 60_000)
    long = FRAME.drop(columns="größe").iloc[[0] * 2000]
    long.to_parquet(tmp_path / "big.parquet")
    pyreadstat.write_sav(long, str(tmp_path / "big.zsav"), compress=True)
    for name in ("big.xlsx", "big.parquet", "big.zsav"):
        with pytest.raises(ValueError, match=r"unpacked file is .* over the limit"):
            read_panel(tmp_path / name, **COLUMNS | {"covariates": ["arm"]})


def test_missing_extra_is_named(tmp_path, monkeypatch):
    FRAME.to_excel(tmp_path / "study.xlsx")
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ImportError, match=r"openpyxl.*\[files\]"):
        read_panel(tmp_path / "study.xlsx", **COLUMNS)


def test_short_rows_warn(read):
    with warns("short-rows", short_line=3, fewest_cells=3, long_line=2, most_cells=6):
        assert_clean(read(CLEAN.replace("0,170.5,Placebo,1", "0").replace("3,158,Dosed,0", "3,,,")))


def test_numbers_in_a_sheet_are_never_reread(tmp_path):
    frame = pd.DataFrame({"id": [1, 2], "t": [1.125, 2.375], "n": 1, "x": [70.125, "81,2"]})
    frame.to_excel(tmp_path / "study.xlsx")
    X, y = read_panel(tmp_path / "study.xlsx", id="id", time="t", count="n", covariates=["x"])
    assert (X["x"].tolist(), y["follow_up"].tolist()) == ([70.125, 81.2], [1.125, 2.375])


@pytest.mark.parametrize(
    ("kind", "display", "values"),
    [("dta", "%tdDD/NN/CCYY", [21946, 21915]), ("sav", "MOYR8", [13799894400, 13797216000])],
)
def test_dates_in_rarer_display_formats(tmp_path, kind, display, values):
    path, frame = (
        str(tmp_path / f"study.{kind}"),
        pd.DataFrame([[1.0, 1, *values]], columns=list("ints")),
    )
    WRITERS[kind](frame, path, variable_format={"t": display, "s": display})
    assert read_panel(path, id="i", time="t", count="n", start="s")[1]["follow_up"] == 31
    with pytest.raises(ValueError, match="holds dates"):
        read_panel(path, id="i", time="t", count="n")
