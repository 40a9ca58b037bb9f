"""Adding rows below the last trial of a worksheet. Only the parts that need it are changed."""

import dataclasses
import itertools
from collections.abc import Collection, Mapping, Sequence
from typing import Any
from xml.etree import ElementTree

from openpyxl.formula.translate import Translator

from deap_ahx.tables.workbook import markup, ranges
from deap_ahx.tables.workbook.grid import EMPTY, Area, address
from deap_ahx.tables.workbook.markup import Element
from deap_ahx.tables.workbook.worksheet import Worksheet

_LAST_ROW = 1_048_576
_ROW_FORMATS = ("s", "customFormat", "ht", "customHeight")


class Unsafe(Exception):
    """Rows cannot be added in place. The message says why."""


class Appender:
    """`trials` are the rows of the worksheet that hold trials. Without any, new rows go below `head_end`."""

    def __init__(self, sheet: Worksheet, trials: Sequence[int], head_end: int) -> None:
        self._sheet = sheet
        self._package = sheet.book.package
        self._trials = trials
        self.last = max(trials, default=head_end)
        if any(name.startswith("_xmlsignatures/") for name in self._package.names):
            raise Unsafe("it is signed, and any change would break the signature")
        self._part = self._package.worksheet_part(sheet.title)
        self._tables = list(self._package.related(self._part, "table").values())
        self._text = self._decoded(self._part)

    def free_rows(self, count: int) -> list[int]:
        """The first rows below the last trial. An empty one stays between them and anything else in their columns."""
        taken = self._taken_rows()
        near_taken = {number + step for number in taken for step in (-1, 0, 1)}
        below = range(self.last + 1, _LAST_ROW + 1)
        if not taken.intersection(below[:count]):
            near_taken = taken
        free = list(itertools.islice((number for number in below if number not in near_taken), count))
        if len(free) < count:
            raise Unsafe(f"its worksheet {self._sheet.title} has no more free rows")
        return free

    def with_rows(self, rows: Mapping[int, Mapping[int, Any]], yielding: Collection[int]) -> bytes:
        """The workbook with these values, by row and column. In `yielding` columns, a formula is carried down."""
        data = markup.first_element(self._text, "sheetData")
        if data is None:
            raise Unsafe("its worksheet has a form that we do not know")
        old_rows = markup.rows_of(data)
        model = old_rows.get(self.last) if self._trials else None
        carried = self._carried_formulas()

        new_rows = []
        later_starts = iter([(number, row.start) for number, row in old_rows.items()])
        following = next(later_starts, None)
        for number, values in rows.items():
            while following and following[0] < number:
                following = next(later_starts, None)
            place = following[1] if following else len(data.content)
            row = old_rows.get(number) or dataclasses.replace(data.sibling("row"), start=place, end=place)
            self._fill(row, number, values, yielding, model, carried)
            new_rows.append(row)
        data.content = markup.rewritten(data.content, new_rows)

        growth = ranges.Growth(self._sheet.header_row, self.last, max(rows), self._sheet.columns)
        changed = {self._part: ranges.grown_worksheet(markup.rewritten(self._text, [data]), growth)}
        if max(rows) == self.last + len(rows):  # a table cannot grow past what stands below it
            changed |= {part: ranges.grown_table(self._decoded(part), growth) for part in self._tables}
        if self._has_formulas():
            changed[self._package.main_part] = ranges.with_calculation_on_load(self._decoded(self._package.main_part))
        return self._package.with_parts({part: _well_formed(text) for part, text in changed.items()})

    def _fill(
        self,
        row: Element,
        number: int,
        values: Mapping[int, Any],
        yielding: Collection[int],
        model: Element | None,
        carried: Mapping[int, int],
    ) -> None:
        _make_visible(row, number, model)
        cells = markup.cells_of(row, number)
        model_cells = markup.cells_of(model, self.last) if model else {}
        for column in sorted({*self._sheet.columns, *values}):
            old = self._sheet.grid.get(number, {}).get(column, EMPTY)
            cell = cells.get(column) or row.sibling("c", {"r": address(number, column)})
            value = values.get(column)
            if old.is_typed:
                continue
            if old.formula is not None:  # whose stored value is now stale
                markup.set_value(cell, None if column in yielding else value)
            elif column in carried and (value is None or column in yielding):
                source = self._sheet.grid[carried[column]][column]
                formula = Translator(source.formula, address(carried[column], column))
                markup.set_formula(cell, formula.translate_formula(address(number, column)), source.is_array)
            elif value is not None:
                markup.set_value(cell, value)
            if old.formula is None and column in model_cells and "s" in model_cells[column].attributes:
                cell.attributes["s"] = model_cells[column].attributes["s"]
            if cell.content or "s" in cell.attributes:
                cells[column] = cell
        row.content = "".join(str(cells[column]) for column in sorted(cells))

    def _carried_formulas(self) -> dict[int, int]:
        """For each column that has a formula, the last row with it. A few may have been typed over."""
        sheet = self._sheet
        carried = {}
        for column in sheet.columns:
            having = [number for number in self._trials if sheet.grid.get(number, {}).get(column, EMPTY).formula]
            is_usual = having and (having[-1] == self.last or 2 * len(having) >= len(self._trials))
            if is_usual and self._suits_any_row(having[-1], column):
                carried[column] = having[-1]
        return carried

    def _suits_any_row(self, number: int, column: int) -> bool:
        """Unlike =41.2+0.3, which is a typed reading, or a result that is copied from another trial."""
        sheet = self._sheet
        formula = sheet.grid[number][column].formula or ""
        moving = [each for each in sheet.formulas.references(formula, number) if each.moves]
        if column not in sheet.named:
            return bool(moving) or "ROW()" in formula.upper()
        return any(each.title != sheet.title or each.area.top == number for each in moving)

    def _taken_rows(self) -> set[int]:
        """Those below the last trial that have something of the user's where a trial's own cells would be."""
        sheet = self._sheet
        taken = set()
        for number, row in sheet.grid.items():
            if number <= self.last:
                continue
            if any(row.get(column, EMPTY).is_typed for column in sheet.named) or sheet.is_summary(number):
                taken.add(number)
        areas = [Area.of(each.attributes["ref"]) for each in markup.elements(self._text, "mergeCell")]
        for part in self._tables:
            table = self._package.root(part)
            area = Area.of(table.attrib["ref"])
            if area.top > self.last:
                areas.append(area)
            elif table.get("totalsRowCount", "0") != "0":
                areas.append(area._replace(top=area.bottom))
        for area in areas:
            if any(area.left <= column <= area.right for column in sheet.named):
                taken.update(range(max(area.top, self.last + 1), area.bottom + 1))
        return taken

    def _has_formulas(self) -> bool:
        """Any of them may depend on the new rows."""
        worksheets = self._package.related(self._package.main_part, "worksheet").values()
        texts = (self._package.read(part).decode(errors="replace") for part in worksheets)
        return any(markup.first_element(text, "f") for text in texts)

    def _decoded(self, part: str) -> str:
        try:
            return self._package.read(part).decode()
        except UnicodeDecodeError:
            raise Unsafe("its parts are not in UTF-8") from None


def _make_visible(row: Element, number: int, model: Element | None) -> None:
    attributes = row.attributes
    attributes["r"] = str(number)
    for name in "hidden", "collapsed", "spans":  # the last is only a hint of where its cells lie
        attributes.pop(name, None)
    formats = {name: model.attributes[name] for name in _ROW_FORMATS if model and name in model.attributes}
    attributes.update(formats)
    if float(attributes.get("ht", 1)) == 0:
        del attributes["ht"]
        attributes.pop("customHeight", None)


def _well_formed(text: str) -> bytes:
    content = text.encode()
    try:
        ElementTree.fromstring(content)
    except ElementTree.ParseError:
        raise Unsafe("its XML has a form that we do not know") from None
    return content
