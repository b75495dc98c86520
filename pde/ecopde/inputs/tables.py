"""Tables of numbers in text files, whatever their separator and decimal mark."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ecopde import limits
from ecopde.equations.syntax import plain
from ecopde.errors import InputError
from ecopde.files import read_bytes
from ecopde.inputs.text import decoded
from ecopde_solvers.arrays import Array

_NUMBER = re.compile(r"[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][-+]?[0-9]+)?")
_FIGURES = re.compile(r"[-+0-9.,eE]+")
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


def read_table(path: Path, expected: Sequence[str]) -> Table:
    """A row that names an `expected` column is the header."""
    text = decoded(read_bytes(path, limits.PROFILE_BYTES))
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip(' \t;,|"\xa0\x1a')]
    data_lines = [line for _, line in lines if not line.lstrip().startswith("#")]
    if not data_lines:
        raise InputError(f"{path} is empty.")
    separator = _separator(data_lines[len(data_lines) // 2])
    try:
        rows = [(number, _cells(line, separator)) for number, line in lines]
    except csv.Error:
        raise InputError(f"{path} is not a text table. Save it as CSV.") from None
    header, rows = _split_header(rows, expected)
    rows = [row for row in rows if not row[1][0].startswith("#")]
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
        return names(rows[named[-1]][1]), rows[named[-1] + 1 :]
    if first and any(map(_NUMBER.fullmatch, rows[first - 1][1])):  # a faulty first row is not a title
        return [], rows[first - 1 :]
    is_header = 0 < first < len(rows) and len(names(rows[first - 1][1])) == len(_trimmed(rows[first][1]))
    return names(rows[first - 1][1]) if is_header else [], rows[first:]


def _require_one_decimal_mark(rows: list[Row], path: Path) -> None:
    figures = [(number, cell) for number, cells in rows for cell in cells if _FIGURES.fullmatch(cell)]
    comma, point = (next((number for number, cell in figures if mark in cell), None) for mark in ",.")
    if comma and point:
        raise InputError(
            f"{path}, line {max(comma, point)}: both decimal commas and points appear. "
            "Use one of them, without thousands separators."
        )
