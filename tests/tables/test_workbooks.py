"""What a workbook stores, and a spreadsheet does not plainly show."""

import re
import zipfile

import openpyxl
import pytest

from eopt import InputError
from eopt.models import Problem
from eopt.tables import read_table

pytestmark = pytest.mark.filterwarnings("error")

ROWS = [["x", "z", "day"], [1, 5, "Mon"], [2, 3, None], [4, 8, "Tue"], [3, 1, None]]


@pytest.fixture
def save(tmp_path):
    def save(rows, edit=lambda sheet: None, xml=lambda part: part):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        edit(book.active)
        book.save(tmp_path / "plain.xlsx")
        with zipfile.ZipFile(tmp_path / "plain.xlsx") as old:
            parts = {name: xml(old.read(name)) for name in old.namelist()}
        with zipfile.ZipFile(tmp_path / "t.xlsx", "w") as new:
            for name, part in parts.items():
                new.writestr(name, part)
        return tmp_path / "t.xlsx"

    return save


def with_zeros(part):
    """As XlsxWriter stores formulas. Like it, openpyxl asks for a full calculation on loading."""
    return re.sub(rb"</f><v ?(/>|></v>)", b"</f><v>0</v>", part)


def test_a_formula_that_was_never_calculated_is_not_zero(save):
    rows = [["x", "z"], [1, 0], ["=1+1", 1], [3, 1]]
    with pytest.warns(UserWarning, match="column 'x'.*calculated"):
        table = read_table(save(rows, xml=with_zeros))
    with pytest.raises(InputError, match="row 3, column 'x': '#UNCALCULATED!' is not a number"):
        Problem(table, "linear")
    assert len(Problem(table, "linear", columns=["z"])) == 3
    calculated = save(rows, xml=lambda part: with_zeros(part).replace(b'fullCalcOnLoad="1"', b""))
    assert list(read_table(calculated)["x"]) == [1, 0, 3]


def test_a_zero_among_results_that_the_writer_gave_is_read_with_a_warning(save):
    path = save(
        [["x"], ["=1+1"], ["=1-1"]], xml=lambda p: with_zeros(p).replace(b">0</v", b">2</v", 1)
    )
    with pytest.warns(UserWarning, match="may never have been calculated"):
        assert list(read_table(path)["x"]) == [2, 0]


def test_hidden_rows_and_columns_are_read_with_a_warning(save):
    def hide(sheet):
        sheet.row_dimensions[3].hidden = sheet.column_dimensions["B"].hidden = True

    with pytest.warns(UserWarning) as caught:
        assert read_table(save(ROWS, hide)).shape == (4, 3)
    row, column = (str(warning.message) for warning in caught)
    assert re.search("row 3: hidden.*--where", row) and re.search("'z' is hidden.*--ignore", column)


def test_a_merged_cell_counts_in_each_of_its_rows(save):
    def merge(sheet):
        for cells in ("A1:C1", "C3:C4", "C5:C6"):
            sheet.merge_cells(cells)

    with pytest.warns(UserWarning, match="column 'day': a merged cell"):
        table = read_table(save([["A title"], *ROWS], merge))
    assert table.to_dict("list")["day"] == ["Mon", "Mon", "Tue", "Tue"]


def test_rows_and_cells_may_be_stored_in_any_order(save):
    def backwards(part):
        for pattern in (rb"<c .*?</c>", rb"<row .*?</row>"):
            found = re.findall(pattern, part)
            part = re.sub(pattern, lambda _, found=found: found.pop(), part)
        return part

    assert read_table(save(ROWS, xml=backwards)).equals(read_table(save(ROWS)))


def test_an_escaped_line_break_is_no_part_of_a_label(save):
    table = read_table(save([["g_x000D_", "x"], ["A_x000D_\n", 1], ["A", 2]]))
    assert list(table["g"]) == ["A", "A"]


def test_another_kind_of_workbook_gets_advice(tmp_path):
    with zipfile.ZipFile(tmp_path / "t.xlsb", "w") as archive:
        archive.writestr("xl/workbook.bin", b"\0")
    with pytest.raises(InputError, match=r"\.xlsb .* as \.xlsx or CSV"):
        read_table(tmp_path / "t.xlsb")


def test_a_stray_cell_in_the_far_corner_is_refused_quickly(save):
    with pytest.raises(InputError, match="delete those far from the table"):
        read_table(save(ROWS, lambda sheet: sheet.cell(1_000_000, 16_000, "x")))
