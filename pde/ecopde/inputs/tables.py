"""Tables of numbers in text files, whatever their separator and decimal mark."""

import csv
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ecopde import limits
from ecopde.equations.syntax import plain
from ecopde.errors import InputError, suggestion
from ecopde.files import read_bytes
from ecopde.inputs.text import decoded
from ecopde_solvers.arrays import Array

_NUMBER = re.compile(r"[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][-+]?[0-9]+)?")
_FIGURES = re.compile(r"[-+0-9.,eE]+")
_GAPS = ("", "?", "na", "n/a", "nan", "null", "none")

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Table:
    path: Path
    header: list[str]  # empty if there is none
    rows: list[Row]

    @property
    def width(self) -> int:
        return len(self.header or _trimmed(self.rows[0][1]))

    def column(self, index: int) -> Array:
        """Only the columns that are used must hold numbers; others may hold notes."""
        for number, cells in self.rows:
            if not len(_trimmed(cells)) <= self.width <= len(cells):
                raise InputError(
                    f"{self.path}, line {number}: {len(_trimmed(cells))} values where {self.width} are expected. "
                    "Fill every cell; with decimal commas, separate columns by semicolons."
                )
            if not _NUMBER.fullmatch(cell := cells[index]):
                raise InputError(
                    f"{self.path}, line {number}: '{cell[:30]}' is not a number. Correct or remove the row."
                )
        return np.array([float(cells[index].replace(",", ".")) for _, cells in self.rows])

    def index_of(self, name: str, candidates: Sequence[str], may_guess: bool, taken: Sequence[str] = ()) -> int:
        """The column of this name, in any letter case; or the only candidate. Names that are `taken` mean others."""
        free = [title for title in candidates if title not in taken]
        close = [title for title in free if title.casefold() == name.casefold()]
        only = free if may_guess and len(candidates) == 1 else []
        chosen = [title for title in candidates if title == name] or close or only
        if len(chosen) != 1:
            hint = suggestion(name, self.header)
            raise InputError(f"{self.path} needs one column '{name}'. {hint} Choose with column = \"...\".")
        return self.header.index(chosen[0])


def gridded(table: Table, columns: Sequence[int], values: Array) -> tuple[tuple[Array, ...], Array]:
    """The rising positions in each of these columns, and the values with an axis for each."""
    positions, places = zip(*(np.unique(table.column(index), return_inverse=True) for index in columns))
    shape, names = [len(line) for line in positions], [table.header[index] for index in columns]
    if math.prod(shape) > limits.MAP_CELLS:
        raise InputError(f"{table.path}: give exactly one row for each {' and '.join(names)}, on a grid.")
    order = np.ravel_multi_index(places, shape)
    counts = np.bincount(order, minlength=math.prod(shape))
    if (counts != 1).any():
        cell = np.unravel_index((counts != 1).argmax(), shape)
        place = ", ".join(f"{name} = {line[index]:g}" for name, line, index in zip(names, positions, cell))
        raise InputError(
            f"{table.path}: give exactly one row for each {' and '.join(names)}. "
            f"There are {counts.reshape(shape)[cell]} for {place}."
        )
    return positions, values[np.argsort(order)].reshape(shape)


def read_table(path: Path, expected: Sequence[str]) -> Table:
    """A row that names an `expected` column is the header."""
    text = decoded(read_bytes(path, limits.PROFILE_BYTES))
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip(' \t;,|"\xa0\x1a')]
    data_lines = [line for _, line in lines if not _is_comment(line.lstrip())]
    if not data_lines:
        raise InputError(f"{path} is empty.")
    separator = _separator(data_lines[len(data_lines) // 2])
    try:
        rows = [(number, _cells(line, separator)) for number, line in lines]
    except csv.Error:
        raise InputError(f"{path} is not a text table. Save it as CSV.") from None
    header, rows = _split_header(rows, expected)
    rows = [row for row in rows if not _is_comment(row[1][0])]
    if not rows:
        raise InputError(f"{path} holds no rows of numbers. Save it as CSV, with a header such as x,u.")
    if separator == "," and len(header) <= 1 and all(re.fullmatch(r"-?\d+(,\d+)?", ",".join(c)) for _, c in rows):
        if not header and any(len(cells) == 2 for _, cells in rows):
            raise InputError(
                f"{path}, line {rows[0][0]}: the commas could be decimal marks or separators. Add a header line."
            )
        rows = [(number, [".".join(cells)]) for number, cells in rows]
    _require_one_decimal_mark(rows, path)
    return Table(path, header, rows)


def _is_comment(text: str) -> bool:
    """A spreadsheet's error, such as #N/A or #DIV/0!, is a gap and no comment."""
    return text.startswith("#") and not re.match(r"#(N/[AV]|NV|[A-Z/0]+[!?])", text)


def _separator(line: str) -> str:
    unquoted = re.sub('"[^"]*"', "0", line).strip()
    found = next((mark for mark in "\t;|" if mark in line), None)
    return found or (" " if re.search(r"\d\s+[-−+.\d]", unquoted) else ",")


def _cells(line: str, separator: str) -> list[str]:
    return [plain(cell) for cell in next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True))]


def _trimmed(cells: list[str]) -> list[str]:
    while len(cells) > 1 and not cells[-1]:
        cells = cells[:-1]
    return cells


def _split_header(rows: list[Row], expected: Sequence[str]) -> tuple[list[str], list[Row]]:
    def names(cells: list[str]) -> list[str]:  # without a comment mark or units
        return [name for cell in _trimmed(cells)[cells[0] == "#" :] for name in [re.sub(r"^#\s*|\s*[(\[].*", "", cell)]]

    wanted = {name.casefold() for name in expected}
    first = next((i for i, (_, cells) in enumerate(rows) if all(map(_NUMBER.fullmatch, _trimmed(cells)))), len(rows))
    named = [
        i
        for i, (_, cells) in enumerate(rows[: max(first, 20)])
        if wanted & set(map(str.casefold, names(cells))) and not any(map(_NUMBER.fullmatch, cells))
    ]
    if named:
        # Units such as t or y can look like names, so the row that has most of them is the header.
        best = max(reversed(named), key=lambda i: len(wanted & set(map(str.casefold, names(rows[i][1])))))
        has_units = best + 1 < len(rows) and _are_units(_trimmed(rows[best + 1][1]), len(names(rows[best][1])))
        return names(rows[best][1]), rows[best + 1 + has_units :]
    if first and any(map(_NUMBER.fullmatch, rows[first - 1][1])):  # a faulty first row is not a title
        return [], rows[first - 1 :]
    is_header = 0 < first < len(rows) and len(names(rows[first - 1][1])) == len(_trimmed(rows[first][1]))
    return names(rows[first - 1][1]) if is_header else [], rows[first:]


def _are_units(cells: list[str], width: int) -> bool:
    """A row of gaps is none, and neither is a mistyped number. A lone unit must be in brackets."""
    if any(_NUMBER.match(cell) and not re.match("1$|1 ?/|10 ?\\^", cell) for cell in cells):
        return False
    words = [cell for cell in cells if cell.casefold() not in _GAPS and cell != "1" and not cell.startswith("#")]
    return bool(words) and (width > 1 or words[0][0] in "([")


def _require_one_decimal_mark(rows: list[Row], path: Path) -> None:
    figures = [(number, cell) for number, cells in rows for cell in cells if _FIGURES.fullmatch(cell)]
    comma, point = (next((number for number, cell in figures if mark in cell), None) for mark in ",.")
    if comma and point:
        raise InputError(
            f"{path}, line {max(comma, point)}: both decimal commas and points appear. "
            "Use one of them, without thousands separators."
        )
