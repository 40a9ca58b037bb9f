"""What a formula refers to, and whether its stored value is a mere placeholder. We never calculate one."""

import re
from collections.abc import Collection, Mapping
from typing import NamedTuple

from openpyxl.formula.tokenizer import Token, Tokenizer, TokenizerError

from deap_ahx.tables.cells import folded
from deap_ahx.tables.workbook.grid import EMPTY, Area, Book, address

_COLUMN = r"\$?[A-Z]{1,3}"
_CELL = rf"{_COLUMN}\$?\d+"
_REFERENCE = re.compile(rf"(?:(?:'((?:[^']|'')+)'|([^'!\[\]]+))!)?({_CELL}(?::{_CELL})?|{_COLUMN}:{_COLUMN})")
_OWN_ROW = re.compile(r"[^\[]*\[(?:\[#This Row\], ?|@)\[?(.+?)\]?(?::\[(.+?)\])?\]")  # of an Excel table
# Where these stand, an empty cell is foreseen.
_ALLOWING_GAPS = re.compile(r"(_xlfn\.)?(IFS?|IS\w+|SUM|AVERAGEA?|MEDIAN|MINA?|MAXA?|COUNT\w*|STDEV[\w.]*)\(", re.I)
_FALLING_BACK = re.compile(r"(LOOKUP|INDEX|OFFSET|INDIRECT|IFS?|IFERROR|IFNA|SUMPRODUCT)\(", re.IGNORECASE)
_VLOOKUP = re.compile(r"VLOOKUP\(([^,()]+),([^,()]+), ?(\d+)", re.IGNORECASE)
_SUMMARIES = re.compile(r"(SUM|SUBTOTAL|AVERAGE|MEDIAN|MIN|MAX|COUNT|STDEV|VAR)[\w.]*\(", re.IGNORECASE)
_WHOLE_COLUMN = re.compile(r"SUBTOTAL\(\d+, ?\w*\[", re.IGNORECASE)  # in the totals row of an Excel table
_MOST_DEPTH = 100  # of formulas that refer to formulas
_LARGEST_INPUT = 1000  # cells; a larger range is a list to look things up in


class Reference(NamedTuple):
    title: str
    area: Area
    moves: bool  # whether its row follows the formula's, when that is filled down
    may_be_empty: bool = False  # whether it stands within a mean, a sum or a condition


class Formulas:
    """Those of one worksheet, whose table has these `columns` by their folded names.

    In the `optional` columns, an empty cell is an inactive variable, and no missing input.
    """

    def __init__(self, book: Book, title: str, columns: Mapping[str, int], optional: Collection[int]) -> None:
        self._book = book
        self._title = title
        self._columns = columns
        self._optional = optional
        self._gaps: dict[tuple[str, int, int], str | None] = {}
        self._keys: dict[Reference, dict[object, int]] = {}  # for each list that is looked up, its keys' rows

    def references(self, formula: str, row: int, title: str | None = None) -> list[Reference]:
        """Named ranges and other workbooks are left out."""
        title = title or self._title
        references = []
        for operand, may_be_empty in _operands(formula):
            if match := _REFERENCE.fullmatch(operand):
                its_title = (match[1] or "").replace("''", "'") or match[2] or title
                moves = bool(re.search(r"[A-Z]\d", match[3]))
                references.append(Reference(its_title, Area.of(match[3]), moves, may_be_empty))
            elif title == self._title and (match := _OWN_ROW.fullmatch(operand)):
                left, right = (self._columns.get(folded(name), 0) for name in (match[1], match[2] or match[1]))
                if left and right:
                    references.append(Reference(title, Area(left, row, right, row), True, may_be_empty))
        return [each for each in references if each.title in self._book.titles]

    def missing_input(self, row: int, column: int) -> str | None:
        """An empty cell for which this cell's formula has taken 0, if there is one."""
        return self._gap(self._title, row, column, 0)

    def awaits_all_inputs(self, formula: str, row: int) -> bool:
        """Whether none of the cells that move with its row is filled yet, as in a trial that has not been run."""
        gaps = [self._gap_of_area(each, 0) for each in self.references(formula, row) if each.moves]
        return bool(gaps) and all(gaps)

    def ignored_text(self, formula: str, row: int) -> str | None:
        """A cell of its own row that holds text, which a mean or a sum skips in silence."""
        cells = self._book.grid(self._title).get(row, {})
        for reference in self.references(formula, row):
            area = reference.area
            if reference.title == self._title and reference.may_be_empty and area.left < area.right:
                for column, cell in cells.items():
                    if area.has(row, column) and cell.is_typed and isinstance(cell.value, str):
                        return address(row, column)
        return None

    def sums_up_column(self, formula: str, row: int, column: int) -> bool:
        """As a mean or a total below the trials does."""
        if not _SUMMARIES.search(formula):
            return False
        areas = [each.area for each in self.references(formula, row) if each.title == self._title]
        is_above = [area.left == area.right == column and area.top < area.bottom < row for area in areas]
        return any(is_above) or bool(_WHOLE_COLUMN.search(formula))

    def _gap(self, title: str, row: int, column: int, depth: int) -> str | None:
        cell = self._book.grid(title).get(row, {}).get(column, EMPTY)
        if not cell.formula:
            if cell.value is not None and str(cell.value).strip():
                return None
            return address(row, column) if title == self._title else f"{title}!{address(row, column)}"
        key = title, row, column
        if key not in self._gaps:
            self._gaps[key] = None  # for a circular reference
            if depth < _MOST_DEPTH:
                self._gaps[key] = self._gap_of_formula(cell.formula, title, row, depth + 1)
        return self._gaps[key]

    def _gap_of_formula(self, formula: str, title: str, row: int, depth: int) -> str | None:
        """Arithmetic needs all its inputs. A mean or a condition needs one of those that move with its row."""
        references = self.references(formula, row, title)
        gaps = {each: self._gap_of_area(each, depth) for each in references}
        moving = [gaps[each] for each in references if each.moves]
        if moving and all(moving):
            return moving[0]
        for reference, gap in gaps.items():
            is_range = reference.area[:2] != reference.area[2:]
            if gap and (is_range or not reference.may_be_empty) and not self._is_optional(reference):
                return gap
        for key, table, place in _VLOOKUP.findall(formula):
            if gap := self._gap_of_lookup(self.references(f"={key}+{table}", row, title), int(place), depth):
                return gap
        return None

    def _gap_of_lookup(self, arguments: list[Reference], place: int, depth: int) -> str | None:
        """The cell that it has found, if that is empty."""
        if len(arguments) != 2:
            return None
        key, table = arguments
        wanted = self._book.grid(key.title).get(key.area.top, {}).get(key.area.left, EMPTY).value
        if table not in self._keys:
            cells = self._book.grid(table.title).items()
            column = table.area.left
            self._keys[table] = {
                row.get(column, EMPTY).value: n for n, row in reversed(cells) if table.area.has(n, column)
            }
        row = self._keys[table].get(wanted)
        if wanted is None or row is None:
            return None
        return self._gap(table.title, row, table.area.left + place - 1, depth)

    def _gap_of_area(self, reference: Reference, depth: int) -> str | None:
        """Its first cell, if all of them are empty."""
        left, top, right, bottom = reference.area
        if (right - left + 1) * (bottom - top + 1) > _LARGEST_INPUT:
            return None
        first = None
        for row in range(top, bottom + 1):
            for column in range(left, right + 1):
                gap = self._gap(reference.title, row, column, depth)
                if gap is None:
                    return None
                first = first or gap
        return first

    def _is_optional(self, reference: Reference) -> bool:
        return reference.title == self._title and reference.moves and reference.area.left in self._optional


def may_fall_back_to_zero(formula: str) -> bool:
    """A lookup or a condition gives 0 where it finds nothing."""
    return bool(_FALLING_BACK.search(formula))


def _operands(formula: str) -> list[tuple[str, bool]]:
    """Its references as they are written, and whether each stands within a call that foresees empty cells."""
    try:
        tokens = Tokenizer(formula).items
    except (TokenizerError, IndexError):
        return []
    operands = []
    open_calls: list[bool] = []
    for token in tokens:
        if token.type == Token.FUNC and token.subtype == Token.OPEN:
            open_calls.append(bool(_ALLOWING_GAPS.fullmatch(token.value)))
        elif token.type == Token.FUNC and open_calls:
            open_calls.pop()
        elif token.subtype == Token.RANGE:
            operands.append((token.value, any(open_calls)))
    return operands
