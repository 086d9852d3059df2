"""Reads delimited text, after finding its encoding, its delimiter and its header."""

import codecs
import csv
import io
from collections.abc import Collection, Iterator, Sequence
from itertools import islice
from pathlib import Path

from ..._utils.messages import Text
from ..._utils.params import must_be
from ._header import TITLE_ROWS, collect, header_row
from ._table import FileTable
from ._text_fast import read_clean

# The encoding that each byte-order mark announces.
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# The code pages to try for a file that is not UTF-8, in order. The last stands for Latin-1, which
# accepts any bytes.
CODE_PAGES = "1252 1250 1251 1253 1254 1255 1256 1257 1258 874 932 936 949 950 850".split()  # noqa: SIM905
DELIMITERS = ",;\t| "
# The header is sought in this many characters at the start of the file.
HEAD = 1_000_000


def read_text(
    path: Path,
    wanted: Sequence[str],
    labels: Collection[str],
    decimal: str | None,
    encoding: str | None,
    delimiter: str | None,
) -> FileTable:
    """Read the wanted columns of a text file, quickly if it is regular and otherwise row by row.

    The first wanted column is the id. It and the other `labels` keep their spelling, even where
    they look like numbers.
    """
    if delimiter in ("tab", r"\t"):
        delimiter = "\t"
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise must_be("delimiter", 'one character, or "tab"', delimiter)
    delimiters = delimiter or DELIMITERS
    text, guessed = _decode(path.read_bytes(), encoding, wanted, delimiters)
    if "\0" in text[:HEAD]:
        raise ValueError(
            Text(
                "The file is not text, or not in the encoding that was tried. Save it as CSV, or "
                'give its encoding, such as {argument:encoding="utf-16"}.'
            )
        )
    if text[:200].lstrip().lower().startswith(("<html", "<!doctype", "<?xml", "<table")):
        raise ValueError("The file is HTML or XML. Open it in a spreadsheet, and save it as CSV.")
    if not text or text.isspace():
        raise ValueError("The file is empty. Give a header row and then one row per visit.")
    (matches, _), position, delimiter = _layout(text[:HEAD], wanted, delimiters)
    if encoding and not matches:
        template = "None of the columns is found with {argument:encoding={encoding!r}}. Check both."
        raise ValueError(Text(template, encoding=encoding))
    content = text.rstrip("\x1a").encode(errors="replace")
    del text
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    rows = _rows(content, delimiter, position)
    header = next(rows)[1]
    above = position + 1 + "".join(header).count("\n")
    cells = read_clean(content, above, delimiter, header, wanted, labels, decimal)
    if cells is None:
        rows = _complete(rows, header) if delimiter == " " else rows
        cells = collect(rows, header, wanted, "Line")
    else:
        cells.index += above + 1
    return FileTable(cells, "Line", "." if delimiter == "," else None, guessed, is_text=True)


def _decode(
    raw: bytes, encoding: str | None, wanted: Sequence[str], delimiters: str
) -> tuple[str, str | None]:
    """Decode a file's bytes. Return the text, and the code page if it had to be guessed."""
    stated = encoding or next((name for mark, name in MARKS.items() if raw.startswith(mark)), None)
    head = raw[:2000]
    if stated is None and head.count(0) > len(head) / 4:
        stated = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return raw.decode(stated or "utf-8").lstrip("\ufeff"), None
    except LookupError as error:
        template = 'There is no encoding {encoding!r}. Try {argument:encoding="cp1252"}.'
        raise ValueError(Text(template, encoding=encoding)) from error
    except UnicodeError as error:
        if stated:
            raise ValueError(
                Text(
                    "The file is not valid {encoding} text. Save it as UTF-8, or give its "
                    'encoding, such as {argument:encoding="cp1252"}.',
                    encoding=stated,
                )
            ) from error
    # The right code page is one in which the header holds the names that were asked for.
    pages = [f"cp{page}" for page in CODE_PAGES]
    if not "".join(wanted).isascii():
        head = raw[: HEAD // 10]
        pages.sort(
            key=lambda page: -_layout(head.decode(page, "replace"), wanted, delimiters)[0][0]
        )
    for page in pages[:-1]:
        try:
            return raw.decode(page), page
        except UnicodeError:
            continue
    return raw.decode("latin-1"), "latin-1"


def _layout(head: str, wanted: Sequence[str], delimiters: str) -> tuple[tuple[int, int], int, str]:
    """Find the header row and the delimiter in the `head` of a file, by trying each delimiter.

    Return the header's score, the number of lines above it, and the delimiter. The score is a pair:
    the number of `wanted` names in the header, and its number of filled cells.
    """
    lines = list(islice(io.StringIO(head, newline=None), TITLE_ROWS))
    layouts = []
    for delimiter in delimiters:
        top = [_split(lines[k : k + 5], delimiter) for k in range(len(lines))]
        (matches, width), position = header_row(top, wanted)
        # Every title has spaces, so they count only where they bring out the wanted names.
        if delimiter == " ":
            width = 0
        layouts.append(((matches, width), position, delimiter))
    return max(layouts, key=lambda layout: layout[0])


def _split(lines: list[str], delimiter: str) -> list[str]:
    """The cells of the row that begins at the first of these `lines`; none if it is unreadable.

    A quoted cell may continue over several lines.
    """
    try:
        return next(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return []


def _rows(content: bytes, delimiter: str, skip: int) -> Iterator[tuple[int, list[str]]]:
    """Yield the line number and the cells of each row, after the first `skip` lines."""
    lines = map(bytes.decode, islice(io.BytesIO(content), skip, None))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = skip + 1
    try:
        for row in reader:
            # An unclosed quote would swallow the rows that follow it, in silence.
            if skip + reader.line_num > line and delimiter != " ":
                inner = [part for cell in row for part in cell.split("\n")[1:]]
                if any(_looks_like_row(part.split(delimiter), len(row)) for part in inner):
                    raise ValueError(
                        f"Line {line} cannot be read: a quote is not closed. Check its quotes."
                    )
            yield line, row
            line = skip + reader.line_num + 1
    except csv.Error as error:
        # Once every line ends in a bare line feed, this is the only error that the reader has left.
        raise ValueError(
            f"Line {line} has a cell of more than {csv.field_size_limit():,} characters. "
            "Shorten it, or close its quotes."
        ) from error


def _looks_like_row(cells: list[str], width: int) -> bool:
    """Whether a line inside a quoted cell has enough cells and digits to be a row of data."""
    return len(cells) >= width - 1 and sum(any(map(str.isdigit, cell)) for cell in cells) >= 2


def _complete(
    rows: Iterator[tuple[int, list[str]]], header: list[str]
) -> Iterator[tuple[int, list[str]]]:
    """Pass on the rows of a file that is delimited by spaces, refusing any that lacks a cell.

    Between spaces, nothing shows which cell of a short row is the empty one.
    """
    width = sum(map(bool, header))
    for line, row in rows:
        if 0 < sum(map(bool, row)) < width:
            raise ValueError(
                f"Line {line} lacks a cell, and spaces do not show which. Write NA in it."
            )
        yield line, row + [""] * (len(header) - len(row))
