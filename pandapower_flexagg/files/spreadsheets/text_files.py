"""Text files: their encoding, their separator and their end."""

from __future__ import annotations

import codecs
import csv
import logging
import re
from collections.abc import Iterator
from dataclasses import replace

from ...errors import InputError, Keyword, Message, Setting
from .. import file_limits as limits
from .header import HeaderSearch
from .layout import Row, Sheet, lay_out

logger = logging.getLogger(__name__)

_DELIMITERS = ",;\t|"
_LINE = re.compile(r"[^\r\n]*+(?:\r\n|\r|\n)|[^\r\n]++")
# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CODE_PAGES = (
    *(f"cp{page}" for page in (1252, 1250, 1251, *range(1253, 1259), 874, 932, 936, 949, 950)),
    *("cp850", "cp852", "cp866", "mac-roman", "utf-8"),
)


def read_csv(source: str, data: bytes, search: HeaderSearch, encoding: str | None) -> Sheet | None:
    """The table in a text file, or None if no line is its header."""
    text, undecoded = _decode(source, data, encoding)
    text = text.removesuffix("\x1a")  # the end-of-file mark of DOS tools
    lines = text.count("\n") + text.count("\r") - text.count("\r\n")
    limits.require_at_most(source, lines, limits.MAX_LINES, "lines")
    failures = []
    for delimiter in _DELIMITERS:
        try:
            header = search.find(source, _rows(source, text, delimiter))
        except InputError as error:  # a wide row is one overlong cell to the wrong separator
            failures.append(error)
            continue
        times = search.time_places(header) if header else None
        if header and times:
            _check_size(source, text, delimiter)
            rows = _rows(source, text, delimiter)
            sheet = lay_out(source, header, times, rows, delimiter=delimiter, undecoded=undecoded)
            return _with_end_checked(sheet, text)
    if len(failures) == len(_DELIMITERS):
        raise failures[0]
    return None


def possible_spellings(undecoded: str) -> dict[str, str]:
    """What the bytes of an undecoded text may mean, each with a code page that says so."""
    spellings: dict[str, str] = {}
    for code_page in _CODE_PAGES:
        try:
            spellings.setdefault(undecoded.encode("latin-1").decode(code_page), code_page)
        except UnicodeDecodeError:
            continue
    return spellings


def _decode(source: str, data: bytes, encoding: str | None) -> tuple[str, bool]:
    """The text, and whether its code page is still unknown."""
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    known = marked or encoding or _unmarked_utf16(data)
    try:
        text = data.decode(known or "utf-8")
        undecoded = False
    except (LookupError, TypeError):
        raise InputError(
            Message(
                Setting("encoding", encoding),
                " is unknown. Pass a name such as 'utf-8' or 'cp1252'.",
            )
        ) from None
    except UnicodeDecodeError as error:
        if known:
            line = data[: error.start].decode(known, errors="replace").count("\n") + 1
            raise InputError(
                Message(
                    f"{source}, line {line}: this is not valid {known}. The file is cut off or "
                    "in another encoding; save it again as UTF-8, or pass the right ",
                    Keyword("encoding", "{}="),
                    ".",
                )
            ) from None
        # Numbers and times are the same in every code page. Names are settled against the net.
        text = data.decode("latin-1")
        undecoded = True
    if "\0" in text:
        raise InputError(f"{source} is damaged or not a text file. Save it as CSV or xlsx.")
    return text, undecoded


def _unmarked_utf16(data: bytes) -> str | None:
    # Digits and separators have a zero as their high byte.
    for name, high_bytes in ("utf-16-le", data[1::2]), ("utf-16-be", data[::2]):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return name
    return None


def _rows(source: str, text: str, delimiter: str) -> Iterator[Row]:
    for line, cells in _records(source, text, delimiter):
        if any(cells):
            yield Row(line, {place: cell for place, cell in enumerate(cells) if cell}, len(cells))


def _check_size(source: str, text: str, delimiter: str) -> None:
    """Counting is quick, and keeps nothing."""
    rows = 0
    filled = 0
    for _, cells in _records(source, text, delimiter):
        if count := len(cells) - cells.count(""):
            rows += 1
            filled += count
            limits.require_at_most(source, rows, limits.MAX_ROWS, "rows")
            limits.require_at_most(source, len(cells), limits.MAX_COLUMNS, "columns")
            limits.require_at_most(source, filled, limits.MAX_CELLS, "filled cells")


def _records(source: str, text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each row's first line and its cells. With quotes, a row can span lines."""
    line = 1
    length = 0

    def lines() -> Iterator[str]:
        nonlocal length
        for match in _LINE.finditer(text):  # io.StringIO would take four bytes a character
            length += match.end() - match.start()
            limits.require_at_most(source, length, limits.MAX_ROW_CHARACTERS, "characters in a row")
            yield match[0]

    reader = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            yield line, cells
            line = reader.line_num + 1
            length = 0
    except csv.Error as error:
        raise InputError(
            f"{source}, line {line}: {error}. Look for a quote that is never closed."
        ) from None


def _with_end_checked(sheet: Sheet, text: str) -> Sheet:
    """A file cut inside its last number still parses. Only the missing line break hints at it."""
    last_line = text[max(text.rfind("\n"), text.rfind("\r")) + 1 :]
    if not last_line or last_line[-1] in f"{sheet.delimiter} " or sheet.lines[-1] in sheet.flaws:
        return sheet
    *above, last = (str(cell) for cell in sheet.columns[-1].cells)
    is_short = len(above) > 1 and _decimals(last) < min(map(_decimals, above))
    ends_in_number = last_line.endswith(last) and re.fullmatch(r"[+-]?\d[\d.,]*", last)
    is_cut_in_number = ends_in_number and (is_short or last[-1] in ".,")
    has_open_quote = last_line.count('"') % 2 == 1
    if is_cut_in_number or has_open_quote:
        flaw = f"the file seems cut off at {last!r}. If it is complete, end it with a line break."
        return replace(sheet, flaws={**sheet.flaws, sheet.lines[-1]: flaw})
    logger.warning("%s does not end with a line break; check its last value.", sheet.source)
    return sheet


def _decimals(number: str) -> int:
    match = re.search(r"[.,](\d*)$", number)
    return len(match[1]) if match else 0
