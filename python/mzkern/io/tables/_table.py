"""The tolerant reader behind every table: text in any dialect, or .xlsx."""

import dataclasses
import functools
import math
import re
import warnings
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mzkern._core import io as _native
from mzkern._errors import InputError, MzkernWarning
from mzkern._typing import Doubles, Integers, PathLike
from mzkern.io._files import ZIP_MAGIC, as_path, head_of
from mzkern.io._text import is_number, parse_number, quoted, read_text
from mzkern.io.tables import _dialect
from mzkern.io.tables._xlsx import sheet_lines
from mzkern.signals import MAX_VALUES

HEAD_ROWS = 200  # a header is looked for among so many rows

_EDGE_CHARACTERS = 2000
_NO_VALUE = frozenset(("", "na", "n/a", "#n/a", "nan", "null", "(null)", "none", "-", "--", "n.d."))
# In a header that is separated by single spaces, these words belong to the next one.
_FIRST_WORDS = re.compile(
    r"(?i)(?<!\S)(peak|drift|arrival|retention|sputter|data|resolving|rel\.?|relative|abs\.?"
    r"|calibrated|calculated|measured|observed|exact) "
)


@functools.lru_cache(maxsize=1024)
def normalise(title: str) -> str:
    """Reduce a title to lower-case letters, digits and "%", so that "M/Z" equals "m_z"."""
    return re.sub(r"[^\w%]|_", "", title.casefold())


def split_unit(title: str) -> tuple[str, str]:
    """Split "Time (s)" or "time [s]" into its name and unit."""
    found = re.fullmatch(r"(.*)[(\[]([^()\[\]]*)[)\]]", title.strip(), re.DOTALL)
    return (found[1].strip(), found[2].strip()) if found else (title.strip(), "")


def has_no_value(cell: str) -> bool:
    """Tell whether a cell is empty or says so, as "NA" does."""
    return cell.casefold() in _NO_VALUE


def find_title(titles: Sequence[str], aliases: Collection[str]) -> int | None:
    """Return the column of the first alias that a title matches, with or without its unit."""
    whole = [normalise(title) for title in titles]
    bare = [normalise(split_unit(title)[0]) for title in titles]
    for alias in map(normalise, aliases):
        for names in (whole, bare):
            if alias and alias in names:
                return names.index(alias)
    return None


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """Rows of text cells under their titles. Empty rows are gone; ``lines`` numbers the others.

    ``titles`` is empty if there is no header, and ``preamble`` has the rows above it.
    """

    path: Path
    separator: str
    raw: list[str]
    lines: Integers
    titles: tuple[str, ...] = ()
    preamble: tuple[list[str], ...] = ()
    is_open_ended: bool = False  # the last row has no line end, as in a file that was cut

    def __len__(self) -> int:
        return len(self.raw)

    def cells(self, row: int) -> list[str]:
        """Return one row, without the empty cells at its end."""
        return _trimmed(_dialect.split_cells(self.raw[row], self.separator))

    @functools.cached_property
    def rows(self) -> list[list[str]]:
        """All rows, each at least as long as the titles."""
        rows = (self.cells(row) for row in range(len(self)))
        return [cells + [""] * (len(self.titles) - len(cells)) for cells in rows]

    @functools.cached_property
    def width(self) -> int:
        """The usual number of cells in the last rows."""
        widths = [len(self.cells(row)) for row in range(len(self))[-9:]]
        return max(reversed(widths), key=widths.count, default=0)

    @functools.cached_property
    def decimal(self) -> str:
        try:
            return _dialect.detect_decimal(self.raw, self.separator)
        except _dialect.AmbiguityError as error:
            raise self.error(error.row, str(error)) from None

    def error(self, row: int | None, cause: str) -> InputError:
        """Make the error for a row, counted from 0, or for the table as a whole."""
        place = "" if row is None else f"line {self.lines[row]}: "
        return InputError(f"{self.path}: {place}{cause}")

    def find(self, *aliases: str) -> int | None:
        """Return the column of the first alias that is there. Case and punctuation do not count."""
        return find_title(self.titles, aliases)

    def require(self, *aliases: str) -> int:
        """As ``find``, but a missing column is an error."""
        if (column := self.find(*aliases)) is not None:
            return column
        there = ", ".join(map(quoted, self.titles[:12])) + (", ..." if self.titles[12:] else "")
        others = f" (or {', '.join(map(repr, aliases[1:4]))})" if aliases[1:] else ""
        found = f"the columns are {there}" if there else "the table has no header row"
        raise self.error(None, f"there is no column {aliases[0]!r}{others}; {found}")

    def texts(self, column: int) -> list[str]:
        """Return a column as text."""
        return [row[column] if column < len(row) else "" for row in self.rows]

    def numbers(self, column: int, missing: float | None = None) -> Doubles:
        """Return a column of finite numbers. Empty cells become ``missing``, or are an error."""
        return self.matrix([column], missing)[:, 0]

    def matrix(
        self, columns: Sequence[int], missing: float | None = None, *, full_rows: bool = False
    ) -> Doubles:
        """Return rows x the given distinct columns. With ``full_rows``, a short row is an error."""
        if len(self) * len(columns) > MAX_VALUES:
            raise self.error(None, f"tables are limited to {MAX_VALUES:,} values")
        targets = np.full(max(columns, default=-1) + 1, -1, dtype=np.int64)
        targets[list(columns)] = np.arange(len(columns))
        # An infinity marks the empty cells, since NaN marks those that need a second look.
        blank = math.nan if missing is None else math.inf if math.isnan(missing) else missing
        values, widths = _native.parse_lines(self.raw, self.separator, self.decimal, blank, targets)
        self._check_widths(widths, len(targets) if full_rows else 0)
        for row in np.flatnonzero(np.isnan(values.sum(axis=1))).tolist():
            cells = self.cells(row)
            for place in np.flatnonzero(np.isnan(values[row])).tolist():
                column = columns[place]
                cell = cells[column] if column < len(cells) else ""
                values[row, place] = self._unusual_number(cell, row, column, missing)
        if blank == math.inf:
            values[values == math.inf] = missing
        return values

    def intensities(self, columns: Sequence[int], missing: float | None = None) -> Doubles:
        """As ``matrix`` with full rows, but by default empty cells are 0, with a warning."""
        values = self.matrix(columns, math.nan if missing is None else missing, full_rows=True)
        if missing is None and len(rows := np.flatnonzero(np.isnan(values.sum(axis=1)))):
            if (empty := np.isnan(values)).all():
                raise self.error(0, "there are no intensities, on this line or any other")
            values[empty] = 0.0
            warnings.warn(
                f"{self.path}: {empty.sum():,} empty cells are read as 0, "
                f"the first on line {self.lines[rows[0]]}",
                MzkernWarning,
                stacklevel=2,
            )
        return values

    def _unusual_number(self, cell: str, row: int, column: int, missing: float | None) -> float:
        if (number := parse_number(cell, self.decimal)) is not None:
            return number
        if missing is not None and has_no_value(cell):
            return missing
        title = self.titles[column] if column < len(self.titles) else ""
        cause = f"{quoted(cell)} is not a finite number" if cell else "the value is missing"
        if is_number(cell):
            cause = f"{quoted(cell)} does not have the decimal mark {self.decimal!r} of the others"
        raise self.error(row, f"column {quoted(title) if title else column + 1}: {cause}")

    def _check_widths(self, widths: Integers, least: int) -> None:
        """Refuse rows whose cells cannot be under the right titles, and a last row that was cut."""
        if len(widths) > 1 and self.is_open_ended and widths[-1] < widths[:-1].min():
            last = widths[-1]
            if last < len(self.cells(len(self) - 2)):
                raise self.error(-1, f"the file is cut short, after {last} cells of this row")
        for row in np.flatnonzero(widths < least)[:1].tolist():
            raise self.error(row, f"the row has {widths[row]} cells where {least} are expected")
        # Between blanks, a label at the end of a row may look like several cells.
        if self.titles and (self.separator != _dialect.BLANKS or least == len(self.titles) > 2):
            usual = max(len(self.titles), int(widths.min(initial=1 << 62)))
            # If every row is longer, most likely by empty cells, a few of them stand for all.
            longer = [*range(min(len(self), 3)), *np.flatnonzero(widths > usual).tolist()]
            for row in longer:
                if (count := len(self.cells(row))) > len(self.titles):
                    cause = f"the row has {count} cells, but the header has {len(self.titles)}"
                    raise self.error(row, cause)

    def left_edge(self) -> "Table":
        """Return the start of each row, so that the first columns of a wide table are read fast."""
        if all(len(line) <= _EDGE_CHARACTERS for line in self.raw):
            return self
        raw = [line[:_EDGE_CHARACTERS] for line in self.raw]
        edge = dataclasses.replace(self, raw=raw, is_open_ended=False)
        vars(edge)["decimal"] = self.decimal  # the evidence for it may lie further right
        return edge

    def starting_at(self, first: int, titles: Sequence[str] = ()) -> "Table":
        """Return the rows from ``first`` on, without comment lines, under the given titles."""
        kept = [row for row in range(first, len(self)) if not self._is_comment(row)]
        return dataclasses.replace(
            self,
            raw=[self.raw[row] for row in kept],
            lines=self.lines[kept],
            titles=tuple(titles),
            preamble=tuple(self.cells(row) for row in range(first - bool(titles))),
        )

    def take(self, rows: list[int]) -> "Table":
        """Return the given rows."""
        is_open_ended = self.is_open_ended and rows[-1:] == [len(self) - 1]
        raw, lines = [self.raw[row] for row in rows], self.lines[rows]
        return dataclasses.replace(self, raw=raw, lines=lines, is_open_ended=is_open_ended)

    def _is_comment(self, row: int) -> bool:
        line = self.raw[row]
        return line[0] == "#" and (line[1:2] == " " or len(self.cells(row)) == 1)

    def header(self, row: int) -> list[str]:
        """Return a row as titles, one for each cell of the rows below if that can be done."""
        line = self.raw[row].strip(" ").removeprefix("#")
        titles = _dialect.split_cells(line, self.separator)
        if line.startswith('"#'):
            titles[0] = titles[0][1:].strip()
        # R writes no title above its row numbers, and Bruker's is "#".
        is_numbered = row + 1 < len(self) and self._counts_rows(row + 1)
        if self.separator == _dialect.BLANKS and len(titles) >= self.width:
            beside_numbers = is_numbered and self.raw[row].lstrip(" ").startswith("# ")
            if beside_numbers and (fewer := _titles_with_spaces(line, self.width - 1)):
                titles = fewer
            elif len(titles) > self.width:
                titles = _titles_with_spaces(line, self.width) or titles
        return ["", *titles] if is_numbered and len(titles) + 1 == self.width else titles

    def _counts_rows(self, first: int) -> bool:
        starts = [self.cells(row)[:1] for row in range(first, min(first + 3, len(self)))]
        return starts == [[str(number)] for number in range(1, len(starts) + 1)]

    def with_header(self, expect: Collection[str] = ()) -> "Table":
        """Take as the header the first row with an expected title, or else the first full one."""
        head = range(min(len(self), HEAD_ROWS))
        named = [row for row in head if expect and find_title(self.header(row), expect) is not None]
        fitting = [row for row in named if len(_trimmed(self.header(row))) >= self.width]
        if row_found := (fitting or named)[:1]:
            return self.starting_at(row_found[0] + 1, self.header(row_found[0]))
        for row in head:
            cells = self.cells(row)
            if sum(map(bool, cells)) >= min(self.width, 2) and len(cells) >= self.width - 1:
                if self._is_comment(row):
                    continue
                has_numbers = any(map(is_number, cells))
                return self.starting_at(row + (not has_numbers), () if has_numbers else cells)
        return self


def _trimmed(cells: list[str]) -> list[str]:
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _titles_with_spaces(line: str, width: int) -> list[str] | None:
    """Split a header such as "m/z Peak Height time (s)" into ``width`` titles."""
    glued = re.sub(r" (?=[(\[%])", "\0", line)
    for titles in (
        re.split(r"\s{2,}|\t", line.strip()),
        glued.split(),
        _FIRST_WORDS.sub(lambda word: word[1] + "\0", glued).split(),
    ):
        if len(titles) == width:
            return [title.replace("\0", " ") for title in titles]
    return None


def read_rows(path: PathLike, *, progress: bool = False) -> Table:
    """Read all rows of a table, taking none for the header."""
    source, path = path, as_path(path)
    is_workbook, is_open_ended = head_of(source, len(ZIP_MAGIC)) == ZIP_MAGIC, False
    if is_workbook:
        numbered = sheet_lines(path)
    else:
        text = read_text(source, progress=progress)
        numbered, is_open_ended = list(_dialect.filled_lines(text)), not text.endswith("\n")
    if not numbered:
        raise InputError(f"{path}: the file is empty")
    raw = [line for _, line in numbered]
    lines = np.array([number for number, _ in numbered])
    try:
        separator = "\t" if is_workbook else _dialect.detect_separator(raw)
    except _dialect.AmbiguityError as error:
        raise InputError(f"{path}: line {lines[error.row]}: {error}") from None
    return Table(path, separator, raw, lines, is_open_ended=is_open_ended)


def read_table(path: PathLike, *, expect: Collection[str] = ()) -> Table:
    """Read a table. ``expect`` lists the aliases of one column, by which the header is found."""
    return read_rows(path).with_header(expect)
