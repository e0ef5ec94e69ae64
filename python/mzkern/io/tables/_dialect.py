"""Works out how a text table separates its cells and marks its decimals."""

import itertools
import re
from collections.abc import Iterator, Sequence

from mzkern.io._text import is_number, parse_number
from mzkern.io.tables._csv import without_guard

BLANKS = " "  # as a separator: any run of spaces and tabs

_SAMPLE_LINES = 40
_SAMPLE_CHARACTERS = 4000  # of a line; a matrix may have a million
_LONGEST_QUOTED_CELL = 50  # lines
_QUOTED = re.compile(r'"[^"]*"')
_EITHER_MARK = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")  # 1,234 is a thousand, or about 1


class AmbiguityError(ValueError):
    """The numbers can be read in two ways. ``row`` counts the lines that were passed in."""

    def __init__(self, row: int, cause: str) -> None:
        super().__init__(cause)
        self.row = row


def filled_lines(text: str) -> Iterator[tuple[int, str]]:
    """Yield the lines that hold more than separators, with their numbers.

    A cell in quotes may go on over several lines.
    """
    lines = text.split("\n")
    has_content = re.compile(r'[^\s,;|"]').search
    opens_quote = re.compile(r'(?:^|[,;\t])"(?:[^"]|"")*+$').search
    numbered = enumerate(lines, start=1)
    for number, line in numbered:
        if '"' in line and line.count('"') % 2 and opens_quote(line):
            following = lines[number : number + _LONGEST_QUOTED_CELL]
            last = next((i for i, more in enumerate(following, 1) if more.count('"') % 2), 0)
            line = "\n".join([line, *(more for _, more in itertools.islice(numbered, last))])
        if has_content(line):
            yield number, line


def split_cells(line: str, separator: str) -> list[str]:
    """Return the cells of a line, without their quotes and the blanks around them."""
    if separator == BLANKS:
        cells = re.findall(r'(?:"[^"]*"?)+[^ \t]*|[^ \t]+', line)
    elif '"' in line:
        mark = re.escape(separator)
        cells = re.findall(rf'( *(?:"[^"]*"?)*[^{mark}]*)(?:{mark}|\Z)', line + separator)[:-1]
    elif "'" in line:
        cells = line.split(separator)
    else:
        return [cell.strip() for cell in line.split(separator)]
    return [without_guard(_unquoted(cell.strip())) for cell in cells]


def _unquoted(cell: str) -> str:
    if len(cell) >= 2 and cell[0] == cell[-1] == '"':
        return cell[1:-1].replace('""', '"').strip()
    return cell


def detect_separator(lines: Sequence[str]) -> str:
    """Choose by the last lines of the table, since the first may be titles."""
    tail = lines[-_SAMPLE_LINES:]
    sample = [line[:_SAMPLE_CHARACTERS] for line in tail if not line.startswith("#")] or tail
    sample = sample[len(sample) // 3 :]

    def is_usual(mark: str) -> bool:
        return 2 * sum(mark in _QUOTED.sub("", line).strip(" ") for line in sample) >= len(sample)

    def numbers_between(mark: str) -> int:
        return sum(is_number(cell) for line in sample for cell in split_cells(line, mark))

    for mark in "\t;|":
        if is_usual(mark) and (numbers_between(mark) or not is_usual(",")):
            return mark
    words = [split_cells(line, BLANKS) for line in sample]
    if 2 * sum(len(row) > 1 and all(map(is_number, row[:-1])) for row in words) > len(sample):
        return BLANKS  # any commas are decimal ones
    if is_usual(",") and not _is_one_column_with_commas(lines):
        return ","
    return BLANKS if is_usual(" ") else "\t"


def _is_one_column_with_commas(lines: Sequence[str]) -> bool:
    """Tell "150,0260" from the two cells of "41,999"."""
    rows = [re.fullmatch(r"\s*[0-9]+,([0-9]+)\s*", line) for line in lines[:1000]]
    if not all(rows[1:]) or len(rows) < 2:
        return False
    if not rows[0]:
        return "," not in lines[0] and len(split_cells(lines[0], BLANKS)) == 1
    tails = [row[1] for row in rows if row]
    if any(len(tail) > 1 and tail.startswith("0") for tail in tails):
        return True
    if len(rows) > 2 and len(set(map(len, tails))) == 1 and len(tails[0]) > 3:
        raise AmbiguityError(
            0,
            f"{lines[0].strip()!r} may be one number with a decimal comma, or two numbers; "
            "add a header row",
        )
    return False


def detect_decimal(lines: Sequence[str], separator: str) -> str:
    """Return "." or ",", going by numbers that can be read in one way only."""
    clear = {".": 0, ",": 0}
    unclear: dict[str, tuple[int, int, str]] = {}
    for mark in ".,":
        telltale = '"' if mark == separator else mark
        marked = ((row, line) for row, line in enumerate(lines) if telltale in line)
        for row, line in itertools.islice(marked, 5 * _SAMPLE_LINES):
            cells = split_cells(line[:_SAMPLE_CHARACTERS], separator)
            for column, cell in enumerate(cells[:-1] if len(line) > _SAMPLE_CHARACTERS else cells):
                if mark not in cell:
                    continue
                if _EITHER_MARK.fullmatch(cell):
                    unclear.setdefault(mark, (row, column, cell))
                elif parse_number(cell, ".") is not None:
                    clear["."] += 1
                elif parse_number(cell, ",") is not None:
                    clear[","] += 1
            if max(clear.values()) > _SAMPLE_CHARACTERS:
                break
    if any(clear.values()):
        return "," if clear[","] > clear["."] else "."
    if "," not in unclear or (separator == "," and "." in unclear):
        return "."
    row, column, cell = unclear[","]
    # Whoever separates by semicolons does so for the decimal comma, and nobody groups an m/z.
    if "." not in unclear and (separator == ";" or column == 0):
        return ","
    raise AmbiguityError(
        row, f"the comma in {cell!r} may mark decimals or thousands; save it with decimal points"
    )
