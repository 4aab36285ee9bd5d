"""The one reader of users' CSV files, as people and spreadsheets really save them."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from beamflock_base.errors import InputError
from beamflock_base.numeric import Floats
from beamflock_base.textfile import MAX_BYTES, NOT_UTF8, UNDECODED, read_text

HEADER_WITHIN_LINES = 100

_DELIMITERS = ",;\t|"
_MISSING = {"", "na", "n/a", "#n/a", "nan", "-nan", "null", "none", "-"}
_PLAIN = str.maketrans(
    "−–－＋．０１２３４５６７８９", "---+.0123456789", "\u200b\u200e\u200f\ufeff"
)
_SPACED_THOUSANDS = re.compile(r"[+-]?\d{1,3}(\s\d{3})+([.,]\d*)?")
_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
# A spreadsheet's #N/A or #DIV/0! in the first column starts a row, not a comment.
_COMMENT = re.compile(r'\s*"?#(?!N/A|[A-Z/0]+[!?])|```')


@dataclass(frozen=True)
class Table:
    """The columns that were asked for, under the names they were asked for by."""

    path: Path
    lines: list[int]
    """The line of the file on which each row starts."""
    _cells: dict[str, list[str]]
    _small: Sequence[str]

    def has(self, name: str) -> bool:
        return name in self._cells

    def text(self, name: str) -> list[str]:
        for row, cell in enumerate(self._cells[name]):
            if UNDECODED in cell:
                raise self._error(row, name, NOT_UTF8)
        return list(self._cells[name])

    def numbers(self, name: str, allow_blank: bool = False) -> Floats:
        """Finite numbers; with `allow_blank`, NaN where a cell is empty or says NA."""
        cells = self._cells[name]
        if not self._decimal_comma and not re.search(r"[^-+.0-9eE]", "".join(cells)):
            try:
                values = np.array(cells, dtype=float)
            except ValueError:
                pass  # The slow way below says which cell is at fault.
            else:
                if np.isfinite(values).all():
                    return values
        return np.array([self._number(row, name, allow_blank) for row in range(len(cells))])

    def _number(self, row: int, name: str, allow_blank: bool) -> float:
        cell = _plain(self._cells[name][row])
        if allow_blank and cell.lower() in _MISSING:
            return math.nan
        if not cell:
            raise self._error(row, name, "is empty; it needs a number")
        if not _NUMBER.fullmatch(cell):
            raise self._error(row, name, NOT_UTF8 if UNDECODED in cell else "is not a plain number")
        if "." in cell and self._decimal_comma:
            raise self._error(row, name, "has a point, but other numbers have a decimal comma")
        if "," in cell and not self._decimal_comma:
            raise self._error(
                row, name, "may have a decimal comma or a thousands mark; use a point, or no mark"
            )
        value = float(cell.replace(",", "."))
        if not math.isfinite(value):
            raise self._error(row, name, "is too large")
        return value

    @cached_property
    def _decimal_comma(self) -> bool:
        """Whether some number has a comma that cannot be a thousands mark."""
        return any(
            _NUMBER.fullmatch(cell) and (name in self._small or not _THOUSANDS.fullmatch(cell))
            for name, cells in self._cells.items()
            for cell in (_plain(c) for c in cells if "," in c)
        )

    def _error(self, row: int, name: str, cause: str) -> InputError:
        where = f"{self.path}: line {self.lines[row]}, column {name}"
        return InputError(f"{where}: {self._cells[name][row][:40]!r} {cause}")


def read_table(
    path: Path,
    columns: Sequence[str],
    optional: Sequence[str] = (),
    max_bytes: int = MAX_BYTES,
    small: Sequence[str] = (),
) -> Table:
    """Read a CSV file that has `columns` and at least one row. Other columns are ignored.

    Names match whatever their letter case, spaces, hyphens and underscores. The `small` columns
    never reach 1000, so 12,500 in one of them shows that the file has decimal commas.
    """
    return read_any_table(path, [columns], optional, max_bytes, small)


def read_any_table(
    path: Path,
    layouts: Sequence[Sequence[str]],
    optional: Sequence[str] = (),
    max_bytes: int = MAX_BYTES,
    small: Sequence[str] = (),
) -> Table:
    """As `read_table`, for a file that has any one of these sets of columns."""
    lines = read_text(path, max_bytes, lenient=True).split("\n")
    start, delimiter, header, columns = _find_header(path, lines, layouts)
    keys = [_key(name) for name in header]
    places = {}
    for name in (*columns, *optional):
        if keys.count(_key(name)) > 1:
            raise InputError(f"{path}: line {start}: the column {name} appears more than once")
        if _key(name) in keys:
            places[name] = keys.index(_key(name))
    row_lines: list[int] = []
    cells: dict[str, list[str]] = {name: [] for name in places}
    ends_in_number = False
    for line, written, row in _rows(path, lines, start, delimiter):
        if len(row) == len(header) and not ends_in_number:
            ends_in_number = bool(_NUMBER.fullmatch(row[-1]))
        # A row may leave off a closing remark, but a lost number may have shifted the others.
        if len(row) > len(header) or (written < len(header) and ends_in_number):
            raise InputError(
                f"{path}: line {line} has {len(row)} values, {row[0][:20]!r} first, but the header "
                f"on line {start} names {len(header)} columns"
            )
        if row != header:  # Files that were joined end to end repeat it.
            row += [""] * (len(header) - len(row))
            row_lines.append(line)
            for name, place in places.items():
                cells[name].append(row[place])
    if not row_lines:
        raise InputError(f"{path}: no rows below the header on line {start}")
    return Table(path, row_lines, cells, small)


def as_cell(text: str) -> str:
    """Users' text for a CSV cell, marked so that no spreadsheet runs it as a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _find_header(
    path: Path, lines: list[str], layouts: Sequence[Sequence[str]]
) -> tuple[int, str, list[str], Sequence[str]]:
    """The header's line number, delimiter and names, and the layout that it has."""
    nearest: tuple[tuple[int, int], int, list[str], list[str]] | None = None
    for number, line in enumerate(lines[:HEADER_WITHIN_LINES], 1):
        # NumPy writes its header as a comment.
        line = line.lstrip("# ")[: csv.field_size_limit()]
        # The likeliest delimiter goes first, since any of them splits off a lone column.
        for delimiter in sorted(_DELIMITERS, key=line.count, reverse=True):
            header = _trimmed(next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)))
            keys = {_key(name) for name in header}
            for columns in layouts:
                missing = [name for name in columns if _key(name) not in keys]
                if header and not missing:
                    return number, delimiter, header, columns
                likeness = (len(columns) - len(missing), len(header))
                if header and (nearest is None or likeness > nearest[0]):
                    nearest = (likeness, number, header, missing)
    if nearest is None:
        raise InputError(f"{path}: the file is empty")
    (matched, _), number, header, missing = nearest
    if matched or len(layouts) == 1:
        cause = f"no column named {_listed(missing)}"
    else:
        cause = f"no header with the columns {' or '.join(f'({_listed(c)})' for c in layouts)}"
    found = _listed([repr(name[:40]) for name in header], 40)
    raise InputError(f"{path}: {cause}; line {number} has {found}")


def _rows(
    path: Path, lines: list[str], start: int, delimiter: str
) -> Iterator[tuple[int, int, list[str]]]:
    """Rows below line `start` that hold something: line, cell count, cells to the last in use."""
    body = "\n".join("" if _COMMENT.match(line) else line.rstrip(" ") for line in lines[start:])
    reader = csv.reader(io.StringIO(body), delimiter=delimiter, skipinitialspace=True, strict=True)
    line = start + 1
    try:
        for cells in reader:
            if row := _trimmed(cells):
                yield line, len(cells), row
            line = start + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}: line {line}: check the quotation marks: {error}") from None


def _trimmed(cells: list[str]) -> list[str]:
    row = [cell.strip() for cell in cells]
    while row and not row[-1]:
        row.pop()
    return row


def _key(name: str) -> str:
    return re.sub(r"[\s_\-\u200b\ufeff]", "", unicodedata.normalize("NFKC", name).casefold())


def _plain(cell: str) -> str:
    cell = cell.translate(_PLAIN)
    return "".join(cell.split()) if _SPACED_THOUSANDS.fullmatch(cell) else cell


def _listed(names: Sequence[str], most: int = 5) -> str:
    return ", ".join(names[:most]) + (", ..." if len(names) > most else "")
