"""What stands around a table: titles, legends, footers and comments."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from mgcc.runs.inputs.sheets.cells import plain
from mgcc.runs.inputs.sheets.numbers import is_number

# How a line of a legend starts, as in `3. `, `(3) ` or `Column 3: `.
NUMBERED = re.compile(
    r"(?:(?:col(?:umn|onne|umna)?|field|spalte)\.? ?)?"
    r"[\[(]?(\d{1,3})(?:[.:=)\],]|\s[-=:])+(?!\d)\s*",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Notes:
    rows: list[list[str]]

    def lines(self) -> list[str]:
        return [", ".join(filter(None, cells)) for cells in self.rows]

    def value(self, label: str) -> str | None:
        """What is said after a label that matches this pattern, beside it or below it."""
        pattern = re.compile(rf"(?:{label})\s*(?:[:=]\s*(.*))?", re.IGNORECASE)
        for row, cells in enumerate(self.rows):
            for column, cell in enumerate(cells):
                if found := pattern.fullmatch(cell):
                    below = self.rows[row + 1][column:][:1] if row + 1 < len(self.rows) else []
                    beside = below if is_heading(cells) else cells[column + 1 :][:1] or below
                    return found[1] or next(iter(beside), None) or None
        return None

    def about(self, column: str) -> Iterator[str]:
        """What is said of one column, as in `P: power (W)` or `Units: time in UTC, P in W`."""
        if not column:
            return
        name = re.escape(column)
        if legend := self.value(name):
            yield legend
        in_a_list = re.compile(rf'(?:^|[,;:{{])\s*"?{name}"?(?:\s+in\s|\s*[:=]|\s\s)\s*([^,;]+)')
        for line in self.lines():
            yield from (text.strip('"} ') for text in in_a_list.findall(line))

    def legend(self, names: list[str], column: int) -> list[str]:
        """The entries for one column in a list of them, as in `3. GHI. Irradiation (Wh/m2)`.

        An entry goes by the column's name, or else by its number if the list has every column.
        """
        named = re.compile(
            rf"{re.escape(names[column])}(?:[.:,]\s|\s[-\u2013=]\s|\s*(?=[\[(]))", re.I
        )
        by_name, by_number = [], {}
        for line in self.lines():
            number = NUMBERED.match(line)
            entry = line[number.end() :] if number else line.lstrip("-*• ")
            if names[column] and (found := named.match(entry)):
                by_name.append(entry[found.end() :])
            if number:
                by_number[int(number[1])] = entry
        is_complete = len(by_number) == len(names) and sorted(by_number)[-1] <= len(names)
        return by_name or ([by_number[sorted(by_number)[column]]] if is_complete else [])

    def narrowed(self, where: Mapping[str, list[str]]) -> "Notes":
        """Without the rows about other series, if the notes have a small table of all of them."""
        wanted = {plain(name): values for name, values in where.items()}
        kept: list[list[str]] = []
        keys: dict[int, list[str]] = {}
        for cells in self.rows:
            if is_heading(cells):
                keys = {i: wanted[plain(c)] for i, c in enumerate(cells) if plain(c) in wanted}
            elif any(i < len(cells) and cells[i] not in values for i, values in keys.items()):
                continue
            kept.append(cells)
        return Notes(kept)


def is_heading(cells: list[str]) -> bool:
    """Whether a row is nothing but labels, whose values then stand in the row below."""
    filled = [cell for cell in cells if cell]
    return len(filled) > 2 and not any(is_number(cell) or cell.endswith(":") for cell in filled)
