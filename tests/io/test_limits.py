"""The limits on expanded size and on empty rows and cells. Tests lower them, to stay quick."""

import bz2
import gzip
import lzma
import zipfile
from functools import partial

import openpyxl
import pytest

from jaxmix import InputError
from jaxmix.io import decode, workbook, workbook_archive
from jaxmix.io.text import read_table

TABLE = [["id", "age"], ["a", "30"], ["b", "41"]]
TEXT = b"id,age\na,30\nb,41\n"


# A stretch must be longer than one of bzip2's blocks, whose size its level sets.
@pytest.mark.parametrize(
    "compress", [gzip.compress, partial(bz2.compress, compresslevel=1), lzma.compress]
)
def test_expansion_is_limited_but_size_is_not(compress, tmp_path, monkeypatch):
    monkeypatch.setattr(decode, "STRETCH_BYTES", 200_000)
    path = tmp_path / "table"
    path.write_bytes(compress(TEXT + b"c,52\n" * 200_000))
    with pytest.raises(InputError, match=r"expands by more than the limit of [\d,]+ times"):
        read_table(path)
    ids = [str(n**3) for n in range(30_000)]
    path.write_bytes(compress("\n".join(["id", *ids]).encode()))
    assert read_table(path).text("id") == ids


@pytest.mark.parametrize("line", [b"\n", b",,\r\n", b"# a comment\n"])
def test_empty_lines_are_limited(line, tmp_path, monkeypatch):
    monkeypatch.setattr(decode, "MAX_EMPTY_LINES", 100)
    path = tmp_path / "table"
    path.write_bytes(TEXT + line * 100 + (b"c,52\n" + line) * 300)
    assert len(read_table(path)) == 302
    path.write_bytes(TEXT + line * 200)
    with pytest.raises(InputError, match=r"line 107: .*limit of 100 empty lines"):
        read_table(path)


def xlsx(tmp_path, more_rows=""):
    """A workbook of ``TABLE``, with more XML at the foot of its sheet."""
    book = openpyxl.Workbook()
    for row in TABLE:
        book.active.append(row)
    book.save(tmp_path / "plain.xlsx")
    path = tmp_path / "edited.xlsx"
    with (
        zipfile.ZipFile(tmp_path / "plain.xlsx") as plain,
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as edited,
    ):
        for name in plain.namelist():
            xml = plain.read(name).decode().replace("A1:B3", "A1:XFD1048576")
            edited.writestr(name, xml.replace("</sheetData>", f"{more_rows}</sheetData>"))
    return path


def row(number, cells):
    return f'<row r="{number}">{cells}</row>'


def test_formatted_cells_cost_nothing_and_hide_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(workbook_archive, "MAX_IDLE_TAGS", 2000)
    empty = "".join(row(n, f'<c r="A{n}" s="0"/><c r="B{n}"></c>') for n in range(4, 5000))
    # These two take their places from the empty row and cell before them.
    last = '<row><c r="A5000" s="0"/><c><v>52</v></c></row>'
    table = read_table(xlsx(tmp_path, empty + last))
    assert table.cells.tolist() == [*TABLE[1:], ["", "52"]]
    assert table.lines.tolist() == [2, 3, 5000]


@pytest.mark.parametrize(
    ("module", "limit", "more_rows", "message"),
    [
        (workbook, "MAX_ROWS", row(2 * 10**9, "<c><v>1</v></c>"), "limit of 3,000 rows"),
        (workbook, "MAX_EMPTY_CELLS", row(4, '<c r="XFD4"><v>1</v></c>'), "line 4: .*3,000 empty"),
        (
            workbook,
            "MAX_CELL_LENGTH",
            row(4, f'<c t="str"><v>{"a" * 3001}</v></c>'),
            "line 4: a cell",
        ),
        (workbook_archive, "MAX_IDLE_TAGS", row(4, "<c/>" * 4000), "limit of 3,000 XML tags"),
        (workbook_archive, "MAX_WORKBOOK_BYTES", "", "but the limit is 3,000"),
        (decode, "STRETCH_BYTES", " " * 5_000_000, "expands by more than"),
    ],
    ids=["rows", "empty cells", "cell", "tags", "size", "expansion"],
)
def test_the_limits_of_a_workbook(module, limit, more_rows, message, tmp_path, monkeypatch):
    monkeypatch.setattr(module, limit, 3000)
    with pytest.raises(InputError, match=message):
        read_table(xlsx(tmp_path, more_rows))


def test_damaged_and_other_archives(tmp_path):
    no_such_string = row(4, '<c t="s"><v>99</v></c>')
    with pytest.raises(InputError, match="not a whole xlsx workbook"):
        read_table(xlsx(tmp_path, no_such_string))
    with zipfile.ZipFile(tmp_path / "table.zip", "w") as archive:
        archive.writestr("table.csv", TEXT)
    with pytest.raises(InputError, match=r"zip archive of table\.csv.*unpack it"):
        read_table(tmp_path / "table.zip")
