"""Works out which of a row's numbers is its value, from its macro's definition or from all that macro's rows.

The first of these rules that applies decides:

1. The macro's definition is among the files. It calls one argument `value`, `default` or the like, or else declares
   one variable with an argument for its value.
2. The rows fit the order value, minimum, maximum at least as well as any other order of those three. If every value
   equals its minimum, the order minimum, value, maximum fits too, and their syntax or their definition decides.
   Otherwise they are refused if a comment or another row suggests that order. If nothing shows any order, the usual one
   is assumed with a warning, since release 0.2.0 wrote such rows.
3. One column lies between two others, and holds the run's starts. In rows of one or two numbers it is the first, unless
   the starts show otherwise.
"""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from decimal import Decimal
from enum import Enum, auto
from typing import NamedTuple

from thetatune.source_editing.code import Code
from thetatune.source_editing.column_names import Order, commented_orders, defined_orders
from thetatune.source_editing.declarations import Declarations, Form, loose_key
from thetatune.source_editing.expressions import RANGE, Group
from thetatune.source_editing.literals import Boolean, Literal
from thetatune.source_editing.rows import FULL_ROW, Row, read_row
from thetatune.source_editing.signatures import Signatures
from thetatune.source_editing.tokens import Kind
from thetatune.source_editing.values import NewNumber

_SHARE_WITHIN_BOUNDS = 0.8  # of a table's rows. Real engines have a few values outside their own bounds


class Holds(Enum):
    VALUE = auto()
    VALUE_UNLESS_DECLARED = auto()  # if a variable has the name, the row only registers it
    NO_VALUE = auto()  # only bounds, a step or a flag
    UNKNOWN = auto()


class Layout(NamedTuple):
    holds: Holds
    column: int | None = None  # of the value
    bounds: tuple[int, int] | None = None  # their columns, if the order is the usual one
    is_assumed: bool = False  # nothing shows that the value comes before its minimum


class Layouts:
    def __init__(self, declarations: Declarations, values: Sequence[NewNumber]) -> None:
        self._declarations = declarations
        self._values = {loose_key(value.name): value for value in values}
        self._tables: dict[Code, dict[Hashable, list[Row]]] = {}
        self._layouts: dict[Hashable, Layout] = {}
        self.signatures = Signatures(declarations)

    def of(self, row: Row, is_an_element: bool) -> Layout:
        declaration = row.declaration
        if not row.numbers or (row.numbers == row.cells[:1] and not declaration.is_an_item):
            return Layout(Holds.VALUE, 0)
        if (column := self.signatures.value_column(row)) is not None:
            return Layout(Holds.VALUE, column)
        code, at = declaration.code, declaration.at
        passes_a_variable = declaration.is_an_item and code[at].kind is Kind.NAME and code.scopes[at].is_local
        if passes_a_variable and len(row.numbers) < FULL_ROW:
            return Layout(Holds.NO_VALUE)
        if is_an_element:
            return self._agreed([row])
        if row.table not in self._layouts:
            self._layouts[row.table] = self._agreed(self._rows_like(row) or [row])
        return _checked(row, self._layouts[row.table])

    def _rows_like(self, row: Row) -> list[Row]:
        codes = dict.fromkeys([row.declaration.code, *(code for code, _ in self._declarations.places(row.head))])
        for code in codes.keys() - self._tables.keys():
            self._tables[code] = defaultdict(list)
            for declaration in self._declarations.with_numbers_in(code):
                if declaration.form is not Form.LOCAL and (other := read_row(declaration, declaration.items)).numbers:
                    self._tables[code][other.table].append(other)
        return [other for code in codes for other in self._tables[code].get(row.table, [])]

    def _agreed(self, rows: list[Row]) -> Layout:
        """The value's column lies between two others. If it isn't the usual one, the run's starts must show it."""
        columns = sorted({column for row in rows for column in range(len(row.cells)) if row.number(column)})
        full = [row for row in rows if len(columns) >= FULL_ROW and all(map(row.number, columns[:FULL_ROW]))]
        if full and _has_the_usual_order([_values(row, columns[:FULL_ROW]) for row in full]):
            is_a_tie = all(len(set(_values(row, columns[:2]))) == 1 for row in full)
            order = self._order_in_a_tie(rows, *columns[:2]) if is_a_tie else Order.VALUE_FIRST
            if order in (Order.VALUE_FIRST, None):
                return Layout(Holds.VALUE, columns[0], (columns[1], columns[2]), is_assumed=order is None)
            return Layout(Holds.VALUE, columns[1]) if order is Order.MINIMUM_FIRST else Layout(Holds.UNKNOWN)
        least = _SHARE_WITHIN_BOUNDS * len(full)
        candidates = [column for column in columns if sum(_lies_between(row, column) for row in full) >= least]
        tuned = [(row, self._values[key]) for row in rows if (key := loose_key(row.declaration.name)) in self._values]
        votes = {column: sum(_is_start(row.number(column), value) for row, value in tuned) for column in candidates}
        most = max(votes.values(), default=0)
        winners = [column for column in candidates if votes[column] == most]
        holds = Holds.VALUE if 2 * most > len(tuned) else Holds.VALUE_UNLESS_DECLARED
        is_short = len(columns) == 1 or len(rows[0].cells) < FULL_ROW
        if winners[:1] == columns[:1] and (is_short or len(winners) == 1 or (not full and not most)):
            if len(columns) > 1 and all(_rises(row, *columns[:2]) for row in rows):
                return Layout(Holds.NO_VALUE)
            if not full:
                return Layout(holds, columns[0])
        if 2 * most < len(tuned):
            return Layout(Holds.NO_VALUE)
        # One start that stands in a later column may be a step or a bound that happens to equal it.
        is_evident = most > 1 or (bool(full) and winners == candidates[:1] and not any(row.target for row in rows))
        return Layout(holds, winners[0]) if len(winners) == 1 and is_evident else Layout(Holds.UNKNOWN)

    def _order_in_a_tie(self, rows: list[Row], first: int, second: int) -> Order | None:
        """For rows whose every value equals its minimum. Only a definition is trusted enough to write the second."""
        if any(_rises(row, second, first) or _sets_its_value_apart(row) for row in rows):
            return Order.VALUE_FIRST
        if defined := defined_orders(rows[0], self._declarations):
            return defined.pop() if len(defined) == 1 else Order.UNCLEAR
        commented = {order for row in rows for order in commented_orders(row)}
        in_doubt = Order.MINIMUM_FIRST in commented or any(_rises(row, first, second) for row in rows)
        neighbours = (row for table in self._tables.get(rows[0].declaration.code, {}).values() for row in table)
        if in_doubt or any(map(self._starts_in_the_middle, neighbours)):
            return Order.UNCLEAR
        return Order.VALUE_FIRST if commented else None

    def _starts_in_the_middle(self, row: Row) -> bool:
        value, numbers = self._values.get(loose_key(row.declaration.name)), row.numbers
        if value is None or len(numbers) < FULL_ROW:
            return False
        return numbers[0].value < numbers[1].value < numbers[2].value and _is_start(numbers[1], value)


def _sets_its_value_apart(row: Row) -> bool:
    """As `razor = 0, 0, 400` and `add("razor", 0, 0..=400)` do."""
    first, *others = (item.value for item in row.declaration.items)
    is_assigned = not row.declaration.is_an_item and isinstance(first, Literal)
    return is_assigned or any(isinstance(other, Group) and other.head == RANGE for other in others)


def _checked(row: Row, layout: Layout) -> Layout:
    """The table's layout, unless this row contradicts it."""
    if layout.column is None:
        return layout
    if layout.bounds is None:
        follows_a_sum = layout.column > 0 and row.cells[0] is None and len(row.numbers) < 2
        return Layout(layout.holds) if follows_a_sum else layout
    if not _rises(row, layout.column, layout.bounds[0]):
        return layout
    if not row.number(layout.bounds[1]):
        return Layout(Holds.NO_VALUE)
    first, _, third = _values(row, [layout.column, *layout.bounds])
    return Layout(Holds.UNKNOWN) if first == third else layout._replace(holds=Holds.VALUE_UNLESS_DECLARED)


def _values(row: Row, columns: Sequence[int]) -> list[Decimal]:
    return [number.value for number in map(row.number, columns) if number]


def _has_the_usual_order(triples: list[list[Decimal]]) -> bool:
    """Value, minimum, maximum. It wins a tie, as when every value equals its minimum."""
    fitting = sum(low <= value <= high for value, low, high in triples)
    rivals = (sum(triple[column] == sorted(triple)[1] for triple in triples) for column in (1, 2))
    return 2 * fitting > len(triples) and fitting >= max(rivals)


def _lies_between(row: Row, column: int) -> bool:
    number = row.number(column)
    others = [other.value for other in row.numbers if other is not number]
    return number is not None and min(others) <= number.value <= max(others)


def _rises(row: Row, first: int, second: int) -> bool:
    """As a pair of bounds does."""
    low, high = row.number(first), row.number(second)
    return low is not None and high is not None and not isinstance(low, Boolean) and low.value < high.value


def _is_start(number: Literal | None, value: NewNumber) -> bool:
    if number is None:
        return False
    return any(value.is_old(number.value, scale) for scale in ((1, 100, 1000) if number.is_float else (1,)))
