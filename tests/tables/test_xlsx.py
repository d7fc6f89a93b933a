"""Excel workbooks, and their way to and from text."""

import zipfile
from datetime import datetime

import openpyxl
import pytest
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont
from openpyxl.styles import Font
from openpyxl.worksheet.formula import ArrayFormula

from tvdenoise import io

DAYS = [datetime(2024, 1, day) for day in (1, 2, 3)]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return book


def values(sheet):
    return [list(row) for row in sheet.values]


def test_every_sheet_keeps_all_but_its_signals(tmp_path, rewrite):
    def sheets(a, b, c, d, e):
        return {
            "notes": [["Read me"]],
            "days": [
                ["Title", None, None],
                ["day", "v", "ok"],
                [DAYS[0], a, True],
                [DAYS[1], None, False],
                [DAYS[2], b, True],
            ],
            "bare": [[None, None], [None, c], [None, d], [None, e]],
        }

    book = workbook(tmp_path / "in.xlsx", **sheets(1.234, 2, 5, "3.5", 4))
    book["days"]["B3"].font, book["days"]["B3"].number_format = Font(bold=True), "0.000"
    book.save(tmp_path / "in.xlsx")

    after = openpyxl.load_workbook(rewrite(tmp_path / "in.xlsx", lambda data: data / 2))
    assert {sheet.title: values(sheet) for sheet in after} == sheets(0.617, 1, 2.5, "1.75", 2)
    assert (after["days"]["B3"].font.bold, after["days"]["B3"].number_format) == (True, "0.000")


def test_formulas_stay_formulas_and_text_stays_text(tmp_path, rewrite):
    rows = [
        ["v", "twice", "note"],
        [4, "=2*A2", "=1+1"],
        [2, "=2*A3", "x"],
        ["=SUM(A2:A3)", None, None],
    ]
    book = workbook(tmp_path / "in.xlsx", data=rows)
    book["data"]["C2"].data_type = "s"
    book.save(tmp_path / "in.xlsx")
    with pytest.warns(io.FileWarning, match="formulas are kept"):
        after = openpyxl.load_workbook(rewrite(tmp_path / "in.xlsx", lambda data: data / 2))["data"]
    assert values(after) == [rows[0], [2, *rows[1][1:]], [1, *rows[2][1:]], rows[3]]
    assert [cell.data_type for cell in after[2]] == ["n", "f", "s"]


def test_text_never_becomes_a_formula_between_formats(tmp_path, rewrite):
    (tmp_path / "in.csv").write_text("note;v\n=1+1;-1,5\n@cell;3\n")
    target = rewrite(tmp_path / "in.csv", lambda data: data / 2, "out.xlsx")
    sheet = openpyxl.load_workbook(target).active
    assert values(sheet) == [["note", "v"], ["=1+1", -0.75], ["@cell", 1.5]]
    assert sheet["A2"].data_type == "s"
    back = rewrite(target, lambda data: data * 2, "back.csv")
    assert back.read_text() == "note,v\n'=1+1,-1.5\n'@cell,3.0\n"


def test_columns_need_only_suit_one_sheet(tmp_path):
    workbook(tmp_path / "in.xlsx", one=[["a"], [1], [2]], two=[["b"], [4], [3]])
    (part,) = io.read(tmp_path / "in.xlsx", columns=["b"]).parts
    assert part.data.tolist() == [4, 3]
    with pytest.raises(io.FileError, match="no column 'c'"):
        io.read(tmp_path / "in.xlsx", columns=["c"])
    with pytest.raises(io.FileError, match="holds one array and this file has 2"):
        io.write(tmp_path / "out.csv", io.read(tmp_path / "in.xlsx"))


def test_a_sheet_of_settings_is_no_signal(tmp_path, command):
    readings = [["v"], *[[0]] * 5, *[[1]] * 5]
    settings = [["gain", 10], ["rate", 1000], ["offset", 2]]
    workbook(tmp_path / "in.xlsx", setup=settings, run=readings)
    run = command("denoise", "in.xlsx", "-o", "out.xlsx", "--weight", 0.5)
    after = openpyxl.load_workbook(tmp_path / "out.xlsx")
    assert values(after["setup"]) == settings
    assert values(after["run"]) == [["v"], *[[0.1]] * 5, *[[0.9]] * 5]
    assert "sheet setup looks like settings" in run.stderr
    assert "column v of sheet run" in run.stderr


SHEET = "xl/worksheets/sheet1.xml"
PAIRS = [["v", "w"], [4, 8], [2, 4], [6, 12], [2, 4]]


def edit_xml(path, member, old, new):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    assert old in members[member]
    members[member] = members[member].replace(old, new)
    with zipfile.ZipFile(path, "w") as archive:
        for name, body in members.items():
            archive.writestr(name, body)


@pytest.mark.filterwarnings("error")
def test_the_results_of_an_array_formula_are_no_signal(tmp_path):
    book = workbook(tmp_path / "in.xlsx", data=PAIRS)
    book["data"]["B2"] = ArrayFormula("B2:B5", "=2*A2:A5")
    book.save(tmp_path / "in.xlsx")
    assert io.read(tmp_path / "in.xlsx").parts[0].names == ("v",)


def test_a_value_hidden_under_a_merge_does_not_stop_the_write(tmp_path, rewrite):
    workbook(tmp_path / "in.xlsx", data=PAIRS)
    merge = b'</sheetData><mergeCells><mergeCell ref="B3:B4"/></mergeCells>'
    edit_xml(tmp_path / "in.xlsx", SHEET, b"</sheetData>", merge)
    after = openpyxl.load_workbook(rewrite(tmp_path / "in.xlsx", lambda data: data / 2))["data"]
    assert values(after)[1:] == [[2, 4], [1, 2], [3, None], [1, 2]]


def test_the_space_between_styled_words_is_marked_as_significant(tmp_path, rewrite):
    book = workbook(tmp_path / "in.xlsx", data=PAIRS)
    bold = InlineFont(b=True)
    book["data"]["A1"] = CellRichText(TextBlock(bold, "air"), " ", TextBlock(bold, "flow"))
    book.save(tmp_path / "in.xlsx")
    target = rewrite(tmp_path / "in.xlsx", lambda data: data / 2)
    with zipfile.ZipFile(target) as archive:
        assert b'<t xml:space="preserve"> </t>' in archive.read(SHEET)
    assert values(openpyxl.load_workbook(target)["data"])[:2] == [["air flow", "w"], [2, 4]]


def test_a_strict_workbook_is_refused_by_name(tmp_path):
    workbook(tmp_path / "in.xlsx", data=PAIRS)
    usual, strict = (
        b"schemas.openxmlformats.org/officeDocument/2006",
        b"purl.oclc.org/ooxml/officeDocument",
    )
    edit_xml(tmp_path / "in.xlsx", "_rels/.rels", usual, strict)
    with pytest.raises(io.FileError, match="Strict Open XML"):
        io.read(tmp_path / "in.xlsx")


@pytest.mark.parametrize(("name", "remedy"), [("in.xlsx", "no password"), ("in.XLS", "save it as")])
def test_old_and_encrypted_workbooks_are_refused_with_a_remedy(tmp_path, name, remedy):
    (tmp_path / name).write_bytes(bytes.fromhex("d0cf11e0a1b11ae1") + bytes(504))
    with pytest.raises(io.FileError, match=remedy):
        io.read(tmp_path / name)
