"""Tables as people save them."""

import contextlib
import datetime
import json
import pickle
import re
import unicodedata
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eopt import InputError
from eopt.cli import main
from eopt.models import Problem
from eopt.tables import delimited as _delimited
from eopt.tables import read as _read
from eopt.tables import read_table, write_table
from eopt.tables.columns import factor_values

PLAIN = "Température,p (bar),catalyst\n300,1.5,A\n350.25,2.5,Bé\n-400,3.125,A\n"
EXPECTED = {
    "Température": [300, 350.25, -400],
    "p (bar)": [1.5, 2.5, 3.125],
    "catalyst": ["A", "Bé", "A"],
}
EUROPEAN = PLAIN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "t.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, **options)

    return read


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


SAME = {
    "plain": PLAIN,
    "bom": PLAIN.encode("utf-8-sig"),
    "utf-16": PLAIN.encode("utf-16"),
    "utf-16 with no mark": PLAIN.encode("utf-16-be"),
    "utf-32": PLAIN.encode("utf-32"),
    "excel unicode text": PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "crlf": PLAIN.replace("\n", "\r\n"),
    "cr": PLAIN.replace("\n", "\r"),
    "semicolons": PLAIN.replace(",", ";"),
    "decimal commas": EUROPEAN,
    "quoted decimal commas": re.sub(r"(\d+)\.(\d+)", r'"\1,\2"', PLAIN),
    "sep line": "sep=;\n" + EUROPEAN,
    "titles": "Pilot plant\n\nDraft\nJune\nTrial 2\n" + PLAIN,
    "padded title": "Pilot plant, June;;\n;;\n" + EUROPEAN,
    "empty rows": PLAIN.replace("\n", "\n\n,,\n  \n"),
    "empty columns": "".join(f",{line},,\n" for line in PLAIN.splitlines()),
    "padded cells": PLAIN.replace(",", " \u00a0, "),
    "padded quotes": re.sub(r"[^,\n]+", r' "\g<0>" ', PLAIN),
    "decomposed accents": unicodedata.normalize("NFD", PLAIN),
    "typographic minus": PLAIN.replace("-", "\u2212"),
}


@pytest.mark.parametrize("form", SAME)
def test_every_form_gives_the_same_table(read, form):
    assert read(SAME[form]).to_dict("list") == EXPECTED


def test_a_code_page_is_read_with_a_warning_or_by_name(read):
    with pytest.warns(UserWarning, match="Windows-1252.*--encoding"):
        assert read(EUROPEAN.encode("cp1252")).to_dict("list") == EXPECTED
    russian = "Давление\n1\n2\n"
    with pytest.raises(InputError, match="line 1.*--encoding"):
        read(russian.encode("cp1251"))
    assert list(read(russian.encode("cp1251"), encoding="cp1251")) == ["Давление"]
    assert list(read(russian, encoding="cp1251")) == ["Давление"]  # our own files, beside theirs


def test_rows_are_numbered_as_in_a_spreadsheet(read):
    assert list(read('Title\n\nx,note\n1,"two\nlines"\n\n2,b\n').index) == [4, 6]


def test_details_above_the_header_are_skipped_aloud(read):
    with pytest.warns(UserWarning, match="row 3 is taken as the header"):
        assert read("Exported,2020\nBy,lab\n" + PLAIN).to_dict("list") == EXPECTED


@pytest.mark.parametrize(
    ("text", "decimal", "values"),
    [
        ("x\n1,5\n2\n", None, [1.5, 2]),
        ("x;y\n1,234;1\n2;1\n", None, [1.234, 2]),
        ("x;y\n1.234;0.5\n2;1\n", None, [1.234, 2]),
        ("x\ty\n1,234\t0,5\n2\t1\n", None, [1.234, 2]),
        ("x;y\n1 234,5;1\n2;1\n", None, [1234.5, 2]),
        ("x;y\n1.234;1\n2;1\n", ",", [1234, 2]),
        ("x;y\n1.234;1\n2;1\n", ".", [1.234, 2]),
        ('x,y\n"1,234.5",1\n2,1\n', ".", [1234.5, 2]),
        ("x,y\n1.234,1\n2,1\n", ",", [1234, 2]),
        ("x\n1.234\n2\n", ",", [1234, 2]),
        ("x,y\n1.234,1\n0.5,1\n", ",", [1.234, 0.5]),  # 0.5 has only one reading
    ],
)
def test_decimal_marks(read, text, decimal, values):
    assert list(read(text, decimal=decimal)["x"]) == values


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("x,y\n", "no data"),
        ("1,2\n3,4\n", "row 1 should name every column"),
        ("A,1.5\nB,2\n", "row 1 should name every column"),
        ("x,,z\n1,2,3\n4,5,6\n", "row 2: '2' stands in column 2, which has no name"),
        ("x,y\n1,2\n1,5,3\n4,4\n", "row 3: '3' stands in column 3"),
        ("x,x\n1,2\n", "two columns are named 'x'"),
        ('x,y\n1,"a\n2,b\n', "row 2: a quote"),
        ("x;y\n2;1\n1.234;1\n", "row 3, column 'x': in '1.234'.*--decimal"),
        ('x,y\n"1,234",1\n2,1\n', "row 2, column 'x': in '1,234'.*--decimal"),
        ("id,x\na,1\nb,2\nTotal,3\n", "row 4.*totals"),
        ("x\né\n".encode() + b"\xe9\n", "line 3.*mixes"),
        ("x\n1\n".encode("utf-16")[:-1], "damaged"),
        (b"\xd0\xcf\x11\xe0rest", r"old \.xls"),
        (b"PK\x03\x04rest", "not a readable"),
        (b"\x01\x02\x03", "not a text table"),
    ],
)
def test_a_doubtful_file_names_the_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize("cell", ["", "n/a", "about 3", "NaN", "inf", "#DIV/0!", "1e999", "3%"])
@pytest.mark.parametrize("model", ["linear", "x + y"])
def test_a_stray_cell_is_reported_by_row_and_column(read, cell, model):
    table = read(f"Title\nx;y\n1,5;0\n2;1\n{cell};5\n4,5;1\n")
    with pytest.raises(InputError, match=r"t\.csv, row 5, column 'x'"):
        Problem(table, model)


def test_numbers_that_we_cannot_read_do_not_become_categories(read):
    with pytest.raises(InputError, match="row 2, column 'x': '5%' is not a number"):
        Problem(read("x,y\n5%,1\n10%,3\n5%,2\n"), "linear")


def test_gaps_do_no_harm_in_a_column_that_is_carried_along(read):
    table = read("code,x,yield\n007,0,n/a\n010,1,\n011,2,3.5\n")
    design = Problem(table, "linear", columns=["x"]).design().table
    assert design[["code", "yield"]].to_numpy().tolist() == [["007", "n/a"], ["011", "3.5"]]


def test_labels_keep_their_spelling(read):
    lots = read("lot,x\n1.1,0\n1.10,1\n", categorical=["LOT"])["lot"]
    assert list(lots.cat.categories) == ["1.1", "1.10"]


def test_saved_row_names_are_no_factor(read):
    assert Problem(read(",x\n0,1\n1,5\n2,7\n"), "linear").factors == ("x",)


def test_a_file_past_the_limit_is_refused(read, monkeypatch):
    monkeypatch.setattr(_read, "MAX_BYTES", 10)
    with pytest.raises(InputError, match="over the limit"):
        read(PLAIN)


def test_a_workbook_gives_the_same_table(tmp_path):
    rows = [["Title"], [], [None, *EXPECTED], [None, 300, "1,5", " A "]]
    rows += [[None, 350.25, 2.5, "Bé"], [], [None, "-400", 3.125, "A"]]
    table = read_table(workbook(tmp_path / "t.xlsx", Notes=[["Read me"]], Data=rows))
    assert table.to_dict("list") == EXPECTED
    assert list(table.index) == [4, 5, 7]


def test_two_tables_in_a_workbook_need_a_choice(tmp_path):
    path = workbook(tmp_path / "t.xlsx", One=[["x"], [1], [2]], Two=[["x"], [3], [4]])
    with pytest.raises(InputError, match="'One', 'Two'.*--sheet"):
        read_table(path)
    with pytest.raises(InputError, match="no sheet 'Three'"):
        read_table(path, sheet="Three")
    assert list(read_table(path, sheet="Two")["x"]) == [3, 4]


def test_a_number_that_became_a_date_is_reported(tmp_path):
    rows = [["x"], [0.5], [datetime.datetime(2020, 5, 1)], [2]]
    with pytest.raises(InputError, match="row 3, column 'x': '2020-05-01' is not a number"):
        Problem(read_table(workbook(tmp_path / "t.xlsx", Data=rows)), "linear")


def test_a_formula_gives_its_saved_value_and_is_never_evaluated(tmp_path):
    path = workbook(tmp_path / "t.xlsx", Data=[["x"], [1], ["=1+1"]])
    with pytest.raises(InputError, match="cell A3: the formula has no saved value"):
        read_table(path)
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(tmp_path / "saved.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(rb"</f><v ?(/>|></v>)", b"</f><v>7</v>", old.read(name)))
    assert list(read_table(tmp_path / "saved.xlsx")["x"]) == [1, 7]


TRICKY = ["=1+1", "+A1", "-A1", "@SUM(1)", "'=1", "+", "-", "a;=1", 'say "b", c', "é\nz", "#N/A"]


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".XLSX"])
def test_what_we_write_reads_back(tmp_path, suffix):
    table = pd.DataFrame({"=name": TRICKY, "x": -np.arange(len(TRICKY)) / 8, "gap": np.nan})
    write_table(table, tmp_path / f"t{suffix}")
    back = read_table(tmp_path / f"t{suffix}").reset_index(drop=True)
    pd.testing.assert_frame_equal(back, table)


def test_written_text_is_no_formula(tmp_path):
    table = pd.DataFrame({"=é": ["=1+1", "-A1", "@x", "-"], "x": [-1.0, 0.1, 2e-20, np.nan]})
    write_table(table, tmp_path / "t.csv")
    expected = "'=é,x\n'=1+1,-1\n'-A1,0.1\n'@x,2e-20\n-,\n"
    assert (tmp_path / "t.csv").read_bytes() == expected.encode()
    write_table(table, tmp_path / "t.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "t.xlsx").active
    assert [(c.value, c.data_type) for c in sheet["A"][:2]] == [("=é", "s"), ("=1+1", "s")]


@given(
    st.lists(
        st.tuples(
            st.text("ab=+-@',;\t\n\"| é", min_size=1).filter(str.strip).map(str.strip),
            st.floats(allow_nan=False, allow_infinity=False),
        ),
        min_size=1,
        max_size=5,
    )
)
def test_any_text_and_number_survive_a_csv(tmp_path_factory, rows):
    path = tmp_path_factory.getbasetemp() / "round.csv"
    write_table(pd.DataFrame(rows, columns=["text", "x"]), path)
    assert list(read_table(path).itertuples(index=False, name=None)) == rows


def test_an_unknown_format_is_refused(tmp_path):
    with pytest.raises(InputError, match="must end in"):
        write_table(pd.DataFrame({"x": [1]}), tmp_path / "t.xls")
    assert not list(tmp_path.iterdir())


BODY = "1,300,A,7.5\n2,350,B,8\n3,400,A,9.25\n"
NAMES = "run,temp,cat,yield\n"
QUIET = {
    "units": NAMES + ",°C,,%\n" + BODY,
    "units in brackets": NAMES + "[-],[furlong],[-],(g/L)\n" + BODY,
    "one unit": NAMES + ",K,,\n" + BODY,
    "Design-Expert": ",Factor 1,Factor 2,Response 1\n" + NAMES + ",K,,mg/mL\n" + BODY,
    "codes in a full row": "run,Factor 1,Factor 2,Response 1\n,temp,cat,yield\n" + BODY,
    "a code fence": "```csv\n" + NAMES + BODY + "```\n",
    "Minitab": "C1,C2,C3-T,C4\n" + NAMES + BODY,
    "spaces": (NAMES + BODY).replace(",", "  "),
}
ALOUD = {
    "Qualtrics": NAMES + "Run,How hot?,Which?,How much?\n{a:1},{a:2},{a:3},{a:4}\n" + BODY,
    "logger": "TOA5,station,CR1000,table\n" + NAMES + "RN,Deg C,,mV\n,Avg,,Smp\n" + BODY,
    "comments": "# logger,v2,site,north\n" + NAMES + BODY,
    "details as wide": "By,Kim,Site,North\nRate,10,Unit,Hz\n\n" + NAMES + BODY,
    "footnote": NAMES + BODY + "\nMeasured by the night shift\n",
    "dashes": NAMES + "-,-,,-\n" + BODY,
    "named units": NAMES + "Units,furlong,,\n" + BODY,
    "row names": NAMES + "a,1,300,A,7.5\nb,2,350,B,8\nc,3,400,A,9.25\n",
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", [*QUIET, *ALOUD])
def test_rows_around_the_data_are_left_out(read, form):
    with pytest.warns(UserWarning) if form in ALOUD else contextlib.nullcontext():
        table = read((QUIET | ALOUD)[form]).drop(columns="row", errors="ignore")
    assert table.to_dict("list") == read(NAMES + BODY).to_dict("list")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "text",
    [
        "cat,y,z\nA,lost,lost\nA,1,2\nB,3,4\n",
        "id,y,z\na,n/a,<LOD\nb,1,2\nc,3,4\n",
        "id,dose\na,control\nb,1\nc,2\n",
        "id,x\nmin,1\nmean,2\nmax,3\n",
        "variety,x\nVar 1,1\nVar 2,3\nVar 3,2\n",
        "id,x,z\nL,1,5\nM,4,6\nN,2,7\n",
    ],
)
def test_a_trial_is_not_taken_for_units_or_a_summary(read, text):
    assert list(read(text).index) == [2, 3, 4]


@pytest.mark.parametrize(
    ("rows", "kind"),
    [
        ("\nMean,350,,8.25\nSD,50,,0.9\n", "means"),
        ("Average:,,,8.3\n", "means"),
        ("Std. Dev.,40.8,,0.736\n", "standard deviations"),
        ("Min,300,,7.5\nMax,400,,9.25\n", "minima"),
        ("n,3,,3\n", "counts"),
        ("CV (%),14.3,,10.9\n", "relative deviations"),
        ("Total,1050,,24.75\nMean,350,,8.25\n", "totals"),
    ],
)
def test_a_summary_row_is_refused(read, rows, kind):
    with pytest.raises(InputError, match=f"row [56]: this looks like a row of {kind}"):
        read(NAMES + BODY + rows)


def test_a_remark_is_carried_but_a_cell_that_slipped_is_refused(read):
    table = read(NAMES + BODY.replace("8\n", "8,redo this\n") + ",,,,ask Kim\n")
    assert table["Unnamed: 4"].dropna().to_dict() == {3: "redo this"}
    assert list(table["temp"]) == [300, 350, 400]
    with pytest.raises(InputError, match="row 3: 'B' stands in column 3"):
        read("x,cat\n1,A\n1,5,B\n2,A\n")
    with pytest.raises(InputError, match="row 2: '71' stands in column 3"):
        read("run\ttemp\n1\t300\t71\n2\t400\t68\n")


def test_units_of_results_to_come_and_quoted_row_names(read):
    assert list(read("cat,yield\n,g\nA,\nB,\n")["cat"]) == ["A", "B"]
    with pytest.warns(UserWarning, match="row names"):
        table = read('"x","y"\n"7",1.5,2\n"2",2.5,3\n')
    assert table.to_dict("list") == {"row": [7, 2], "x": [1.5, 2.5], "y": [2, 3]}


def test_a_lettered_name_answers_to_the_plain_one(read):
    plan = read("A:temp,B:ph\n0,0\n0,1\n1,0\n1,1\n")
    assert list(plan) == ["A:temp", "B:ph"]
    assert Problem({"temp": [0, 1], "ph": [0, 1]}, "linear").check(plan).value == pytest.approx(1)


def test_measurements_with_a_stray_word_keep_their_text(read):
    for cells in (["0.123450", "NA", "1e5"], ["0.123450", "NA", ""], [" 0.12345", "nan", "2"]):
        table = read("x,,y,z\n" + "".join(f"{i},,{cell},a\n" for i, cell in enumerate(cells)))
        assert table["y"].fillna("").tolist() == [cell.strip() for cell in cells]
        assert (table["y"].dtype, table["y"].isna().sum()) == (table["z"].dtype, cells.count(""))


def test_numbers_that_show_their_thousands_are_read(read):
    table = read('x,y\n"1,250.5","2,000"\n3,1\n')
    assert table.to_dict("list") == {"x": [1250.5, 3], "y": [2000, 1]}
    assert list(read("x;y\n1.250,5;1\n3;1\n")["x"]) == [1250.5, 3]
    with pytest.raises(InputError, match="--decimal"):
        read('x,y\n"1,250",1\n0.5,1\n')


def test_a_unit_in_every_cell_gives_numbers_and_other_endings_give_labels(read):
    table = read("t;dose;well\n20 °C;500 mg;1A\n40,5 °C;1 g;2A\n80 °C;2 g;3A\n")
    with pytest.warns(UserWarning, match="numbers in °C"):
        assert list(factor_values(table, "t")) == [20, 40.5, 80]
    with pytest.warns(UserWarning, match="taken as labels.*'g', 'mg'"):
        assert list(factor_values(table, "dose")) == ["500 mg", "1 g", "2 g"]
    with pytest.warns(UserWarning, match="taken as labels"):
        assert list(factor_values(table, "well")) == ["1A", "2A", "3A"]


TYPED = 'well,lot,code,load,price,day,x\n1E1,1.10,007,"1,250.5",2.50,01/02/2024,1\n'
TYPED += "2E10,1.1,010,-3,3.00,02/02/2024,2\n"


def test_carried_cells_are_written_as_typed(read, tmp_path):
    table = read(TYPED)
    assert table["price"].sum() == 5.5
    write_table(table, tmp_path / "same.csv")
    assert (tmp_path / "same.csv").read_text() == TYPED
    design = Problem(table, "linear", columns=["x"]).design().table.drop(columns="weight")
    write_table(design, tmp_path / "design.csv")
    assert (tmp_path / "design.csv").read_text() == TYPED
    write_table(design, tmp_path / "design.xlsx")
    row = openpyxl.load_workbook(tmp_path / "design.xlsx").active[2]
    assert [cell.value for cell in row] == ["1E1", "1.10", "007", 1250.5, 2.5, "01/02/2024", 1]
    assert [cell.number_format for cell in row[3:5]] == ["#,##0.0", "0.00"]


def test_a_changed_cell_is_written_from_its_value(read, tmp_path):
    table = pickle.loads(pickle.dumps(read(TYPED)[["price"]]))
    json.dumps(table.attrs)  # as to_parquet does
    table.loc[2, "price"] = 4.5
    write_table(table, tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text() == "price\n4.5\n3.00\n"
    write_table(table.reset_index(drop=True), tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text() == "price\n4.5\n3\n"


def test_factors_read_back_beside_carried_decimal_commas(read, tmp_path):
    table = Problem(read("x;y\n1,125;2,5\n2;3\n"), "linear", columns=["x"]).design().table
    write_table(table, tmp_path / "out.csv")
    for decimal in (None, ","):
        back = read_table(tmp_path / "out.csv", decimal=decimal)
        assert back[["x", "y"]].to_dict("list") == {"x": [1.125, 2], "y": [2.5, 3]}


def test_a_workbooks_dates_and_formats_are_kept(tmp_path):
    days = [datetime.datetime(2024, 3, 1), datetime.datetime(2024, 3, 4, 9, 30)]
    book = openpyxl.Workbook()
    for row in [["day", "code", "x"], [days[0], 7, 0], [days[1], "1.10", 1]]:
        book.active.append(row)
    book.active["A2"].number_format, book.active["B2"].number_format = "dd/mm/yyyy", "000"
    book.save(tmp_path / "t.xlsx")
    table = Problem(read_table(tmp_path / "t.xlsx"), "x").design().table[["day", "code"]]
    write_table(table, tmp_path / "out.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "out.xlsx").active
    assert list(sheet.values)[1:] == [(days[0], 7), (days[1], "1.10")]
    assert [cell.number_format for cell in sheet[2]] == ["dd/mm/yyyy", "000"]
    write_table(table, tmp_path / "out.csv")
    expected = "day,code\n2024-03-01,007\n2024-03-04 09:30:00,1.10\n"
    assert (tmp_path / "out.csv").read_text() == expected


def test_the_sheet_of_a_plan_is_the_one_with_the_factors(tmp_path, capsys):
    plan, other = [["x"], [0], [1]], [["day"], [3], [4]]
    problem = ["--factor", "x=0,1", "--model", "linear"]
    assert main(["check", str(workbook(tmp_path / "a.xlsx", Log=other, Plan=plan)), *problem]) == 0
    assert main(["check", str(workbook(tmp_path / "b.xlsx", A=plan, B=plan)), *problem]) == 2
    assert "choose one with --runs-sheet" in capsys.readouterr().err


def test_ignored_columns_are_no_factors(tmp_path, capsys):
    (tmp_path / "t.csv").write_text("x,mass\n0,5\n1,9\n3,4\n")
    assert main(["design", str(tmp_path / "t.csv"), "--model", "linear", "--ignore", "mass"]) == 0
    assert "not in the model: mass" in capsys.readouterr().out


@pytest.mark.filterwarnings("error")
def test_parts_of_a_workbook_that_hold_no_data_raise_no_warning(tmp_path):
    path = workbook(tmp_path / "t.xlsx", Data=[["x"], [1], [2]])
    extension = b'<extLst><ext uri="{CCE6A557-97BC-4b89-ADB6-D9C93CAAB3DF}"/></extLst></worksheet>'
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(tmp_path / "odd.xlsx", "w") as new:
        for name in old.namelist():
            part = re.sub(rb"<cellStyles.*</cellStyles>", b"", old.read(name))
            new.writestr(name, part.replace(b"</worksheet>", extension))
    assert list(read_table(tmp_path / "odd.xlsx")["x"]) == [1, 2]


@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_blocks_do_not_show(read, monkeypatch, end):
    x = np.random.default_rng(0).standard_normal(40) * 10.0 ** np.arange(-20, 20)
    notes = [['"a;""b""\nc"', "", "é"][i % 3] for i in range(40)]
    rows = [f"{i};{v!r};{notes[i]}".replace(".", ",").rstrip(";") for i, v in enumerate(x.tolist())]
    text = end.join(["Title", "id;x;note", *rows[:20], "", *rows[20:], "007;1"])
    whole = read(text)
    assert list(whole["x"]) == [*x, 1]
    assert list(whole["id"])[-2:] == ["39", "007"]
    monkeypatch.setattr(_delimited, "_BLOCK_ROWS", 7)
    monkeypatch.setattr(_delimited, "_SCANNED", 5)
    pd.testing.assert_frame_equal(read(text), whole)


def test_more_digits_than_a_float_holds_are_a_code(read):
    table = read("a,b\n9007199254740993,9007199254740991\n1,1\n")
    assert table.loc[2].tolist() == ["9007199254740993", 9007199254740991]
