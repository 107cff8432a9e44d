"""The one reader of users' tables: delimited text, however it was saved."""

from __future__ import annotations

import csv
import io
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from popsemble.arrays import Floats
from popsemble.errors import InputError, shown
from popsemble.inputs.files import DataFile

MAX_CELLS = 10_000_000
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "inf", "-inf"}
_INVISIBLE = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u200b": None, "\ufeff": None})


def read_grid(file: DataFile) -> Floats:
    """A rectangle of numbers. A title, a header of names and R's row names are skipped."""
    sheet = _Sheet(file)
    first = next((i for i, row in enumerate(sheet.rows) if _starts_a_grid(row)), None)
    if first is None:
        raise InputError(f"{file.name} holds no rows of numbers")
    above, body = sheet.rows[:first], sheet.rows[first:]
    width = max(len(row.cells) for row in body)
    named_rows = above and (above[-1].cell(0) == "" or len(above[-1].cells) == width - 1)
    counted = all(row.cell(0) == str(number) for number, row in enumerate(body, 1))
    skipped = 1 if named_rows and counted and len(above[-1].cells) > 1 else 0
    return np.array([[sheet.number(row, i) for i in range(skipped, width)] for row in body])


def read_columns(file: DataFile, names: Sequence[str]) -> Floats:
    """The named columns, a row per record. A table with just those columns needs no header."""
    sheet = _Sheet(file)
    wanted = [name.casefold() for name in names]
    for index, row in enumerate(sheet.rows):
        header = [cell.casefold() for cell in row.cells]
        if set(wanted) <= set(header):
            for name in wanted:
                if header.count(name) > 1:
                    raise InputError(f"{file.name}, row {row.line}: two columns are named {name}")
            body = sheet.rows[index + 1 :]
            columns = [header.index(name) + _row_names(file, row, body) for name in wanted]
            break
    else:
        body, columns = sheet.rows, list(range(len(names)))
        if not body or not _starts_a_grid(body[0]) or any(len(r.cells) > len(names) for r in body):
            found = shown(body[0].cells) if body else "nothing"
            raise InputError(
                f"{file.name} needs a header with the columns {', '.join(names)}; found {found}"
            )
    values = [[sheet.number(row, column) for column in columns] for row in body]
    return np.array(values, dtype=float).reshape(len(body), len(names))


@dataclass(frozen=True)
class _Row:
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


class _Sheet:
    """The rows of a file that are neither empty nor comments, without empty margins."""

    def __init__(self, file: DataFile) -> None:
        self.name = file.name
        text = file.text().translate(_INVISIBLE)
        if sum(map(text.count, ",;\t|\n")) > 2 * MAX_CELLS or text.count(" ") > 4 * MAX_CELLS:
            raise InputError(f"{self.name} has more than the limit of {MAX_CELLS:,} cells")
        lines = ["" if re.match(r"\s*#(?!N/A)|sep=.$", row) else row for row in text.split("\n")]
        self.delimiter = _delimiter(lines)
        if self.delimiter == " ":
            lines = [line.strip() for line in lines]
        reader = csv.reader(
            io.StringIO("\n".join(lines)), delimiter=self.delimiter, skipinitialspace=True
        )
        try:
            rows = [_Row(reader.line_num, _trimmed(cells)) for cells in reader]
        except csv.Error as error:
            raise InputError(f"{self.name}, row {reader.line_num}: {error}") from None
        self.rows = [row for row in rows if row.cells]
        self.margin = 0
        while self.rows and not any(row.cells[0] for row in self.rows):
            self.rows = [_Row(row.line, row.cells[1:]) for row in self.rows]
            self.margin += 1

    def number(self, row: _Row, column: int) -> float:
        cell = row.cell(column)
        if cell.casefold() in _MISSING:
            problem = f"a value is missing or not finite ({shown(cell)})"
        elif not _NUMBER.fullmatch(cell):
            problem = f"{shown(cell)} is not a number"
        elif "," in cell and not self._commas_are_decimal:
            problem = (
                f"the comma in {shown(cell)} could mark decimals or thousands; "
                "save the file with decimal points and no thousands separators"
            )
        elif math.isfinite(value := float(cell.replace(",", "."))):
            return value
        else:
            problem = f"{shown(cell)} is too large"
        place = f"row {row.line}, column {column + self.margin + 1}"
        raise InputError(f"{self.name}, {place}: {problem}")

    @cached_property
    def _commas_are_decimal(self) -> bool:
        numbers = [cell for row in self.rows for cell in row.cells if _NUMBER.fullmatch(cell)]
        if any("." in cell for cell in numbers):
            return False
        proven = any("," in cell and not _GROUPED.fullmatch(cell) for cell in numbers)
        return proven or self.delimiter == ";"


def _delimiter(lines: list[str]) -> str:
    """The first separator that most of the last lines share. Titles at the top have no say."""
    sample = [re.sub(r'"[^"]*"', "q", line) for line in lines[-200:] if line.strip()]
    sample = [line for line in sample if re.search(r"\d", line)] or sample
    for delimiter in "\t;|,":
        if 2 * sum(delimiter in line for line in sample) > len(sample):
            spaced = delimiter == "," and all(re.search(r"\d +-?\d+,\d", s) for s in sample)
            return " " if spaced else delimiter
    return " " if sample and " " in sample[-1].strip() else ","


def _trimmed(cells: list[str]) -> list[str]:
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _starts_a_grid(row: _Row) -> bool:
    """Whether a row is data, perhaps with a fault, and not a title or header to be skipped."""
    numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in row.cells)
    holes = sum(cell.casefold() in _MISSING for cell in row.cells)
    return holes == len(row.cells) or (numbers > 0 and 2 * (numbers + holes) >= len(row.cells))


def _row_names(file: DataFile, header: _Row, body: list[_Row]) -> int:
    """1 if each record starts with a name that the header leaves out, as R writes them."""
    longer = [row for row in body if len(row.cells) > len(header.cells)]
    if not longer:
        return 0
    names = [row.cells[0] for row in body]
    one_more = all(len(row.cells) == len(header.cells) + 1 for row in body)
    if one_more and names == [str(number) for number in range(1, len(body) + 1)]:
        return 1
    raise InputError(
        f"{file.name}, row {longer[0].line}: {len(longer[0].cells)} values under a header of "
        f"{len(header.cells)} names. Name every column, and do not use commas both between "
        "values and inside them"
    )
