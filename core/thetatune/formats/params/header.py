"""A row of column names, which says where each field is."""

from dataclasses import dataclass
from functools import cached_property

from thetatune.formats.params.cells import Separator, spaced_cells, split, split_columns, unwrap
from thetatune.formats.params.fields import GAINS, NUMBERS, Field, field_named, label_key
from thetatune.formats.params.numerals import is_numeral

_USUAL_ORDERS = ((Field.NAME, Field.TYPE, *NUMBERS), (Field.NAME, *NUMBERS))


@dataclass(frozen=True)
class Header:
    separator: Separator
    labels: list[str]
    columns: dict[Field, int]

    @property
    def _order(self) -> tuple[Field, ...]:
        return tuple(Field.START if field is Field.VALUE else field for field in self.columns)

    @property
    def is_usual(self) -> bool:
        """Whether a line in OpenBench's or fishtest's own order agrees with it."""
        return not self.unknown and any(self._order == order[: len(self._order)] for order in _USUAL_ORDERS)

    @property
    def is_a_clear_reordering(self) -> bool:
        return not self.is_usual and all(field_named(label) for label in self.labels if label)

    @property
    def unknown(self) -> list[str]:
        return [label for at, label in enumerate(self.labels) if label and at not in self.columns.values()]

    @property
    def lacks_gains(self) -> bool:
        return any(field not in self.columns for field in GAINS)

    @cached_property
    def _keys(self) -> list[str]:
        return [label_key(label) for label in self.labels]

    @property
    def gives_direct_gains(self) -> bool:
        return Field.R_END not in self.columns and "a" in self._keys

    def openbench_probe(self, text: str) -> str | None:
        """The line's cell in column C, or "" without one. None unless this is OpenBench's table of a tune."""
        if Field.TYPE in self.columns or "curr" not in self._keys:
            return None
        cells = split(text, self.separator)
        return unwrap(cells[self._keys.index("c")]) if "c" in self._keys and len(cells) == len(self._keys) else ""

    def read(self, text: str) -> dict[Field, str] | None:
        """The line's fields, if it has these columns. The name keeps its quotes."""
        cells = split(text, self.separator)
        if self.separator is Separator.SPACE and len(cells) != len(self.labels) and self.columns[Field.NAME] == 0:
            spaced = spaced_cells(text)
            cells = [spaced.name, *spaced.rest]
        if len(cells) <= max(self.columns.values()) or any(map(unwrap, cells[len(self.labels) :])):
            return None
        if any(is_numeral(cell) for cell, label in zip(cells[1:], self.labels[1:], strict=False) if not label):
            return None
        fields = {field: cells[at] if field is Field.NAME else unwrap(cells[at]) for field, at in self.columns.items()}
        return {field: cell for field, cell in fields.items() if cell}


def find_header(text: str) -> Header | None:
    for separator in Separator:
        if separator is Separator.COMMA_AND_SPACE or (separator is not Separator.SPACE and separator not in text):
            continue
        labels = split(text, separator)
        if separator is Separator.SPACE and len(columns := split_columns(text)) > 3:
            labels = columns  # a label may then be two words
        labels = [unwrap(label) for label in labels]
        if not any(map(is_numeral, labels)) and (found := _columns(labels, separator)):
            return Header(separator, labels, found)
    return None


def _columns(labels: list[str], separator: Separator) -> dict[Field, int] | None:
    columns: dict[Field, int] = {}
    for at, label in enumerate(labels):
        if field := field_named(label):
            columns.setdefault(field, at)
    if Field.MIN not in columns or Field.MAX not in columns:
        return None
    filled = [at for at, label in enumerate(labels) if label]
    if separator is Separator.SPACE and len(filled) - len(columns) > 2:
        return None  # a sentence
    # For labels in another language: if the known labels are in their usual places, assume that the rest are too.
    for order in _USUAL_ORDERS:
        usual = dict(zip(order, filled, strict=False))
        agrees = all(usual.get(Field.START if field is Field.VALUE else field) == at for field, at in columns.items())
        if len(filled) == len(order) and agrees and "a" not in map(label_key, labels):
            return usual
    if Field.NAME not in columns and 0 not in columns.values():
        columns[Field.NAME] = 0
    if Field.NAME not in columns or not {Field.START, Field.VALUE} & columns.keys():
        return None
    return dict(sorted(columns.items(), key=lambda column: column[1]))
