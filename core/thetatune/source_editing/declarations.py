"""Finds the places that give a name a value: variables, constants, properties, macros and the rows of tables."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto

from thetatune.source_editing.expressions import Group, Item, read_expression, read_items
from thetatune.source_editing.literals import Literal
from thetatune.source_editing.source_file import SourceFile
from thetatune.source_editing.tokens import CLOSERS, DEFINE, DIRECTIVE, Code, Kind

_LONGEST_ROW = 16  # items
_NUMBERS_IN_A_FULL_ROW = 3  # a value and two bounds
_NOT_TYPES = ("return", "else", "case", "new", "throw", "do", "in", "if", "while", "match", "and", "or", "not")
_STATEMENT_ENDS = (";", "{", "}", DIRECTIVE)
_ONLY_USES = re.compile(
    r"(?i)assert|print|^(?!.*(?:tun[eai]|param|knob))"
    r"(?:(?:\w*_)?(?:min|max|clamp|abs|pow|(?:set)?range)$|expect|check|require)"
)
_DECLARES = re.compile(r"(?i)tun[eai]|param|knob|spsa|option|spin")
_TYPE_WORD = re.compile(
    r"(?P<float>float|double|decimal|f32|f64|float32|float64)|(?P<int>u?int\d*(?:_t)?|[iu](?:\d+|size)|long|short|byte)"
)


class Form(Enum):
    DECLARATION = auto()  # of a variable, a constant or a property
    ROW = auto()  # of a macro or a table
    LOCAL = auto()  # a declaration inside a function
    MENTION = auto()  # an assignment inside a function, or a row too short to be sure of


@dataclass(frozen=True, eq=False)
class Declaration:
    code: Code
    at: int  # the index of the name's token
    form: Form
    items: Sequence[Item]  # the value, then whatever commas join to it
    subscripts: tuple[int | None, ...] = ()  # after the name: an array's sizes, or one element's index
    is_typed: bool = False

    @property
    def name(self) -> str:
        return self.code[self.at].word

    @property
    def qualifiers(self) -> set[str]:
        """The namespaces, types and variables that it is written in or after."""
        scope = self.code.scopes[self.at]
        return {*scope.names, *self.code.statement_before(self.at, 4), *self.code.statement_before(scope.opener, 4)}

    @property
    def type_word(self) -> re.Match[str] | None:
        """The nearest plain type that it is declared with."""
        is_annotated = self.code[self.at + 1].text == ":"
        words = [self.code[self.at + step].text for step in (2, 3, 4)] * is_annotated
        for word in words or self.code.statement_before(self.at, 6) * self.is_typed:
            if word in (")", "]", "="):
                break
            if found := _TYPE_WORD.fullmatch(word):
                return found
        return None


def loose_key(name: str) -> str:
    """Equal for "Razor Margin", razorMargin and RAZOR_MARGIN."""
    return re.sub(r"(?<![0-9])[\s_-]+|[\s_-]+(?![0-9])", "", name).lower()


class Declarations:
    """The declarations in some files, found as they are asked for."""

    def __init__(self, files: Sequence[SourceFile]) -> None:
        self._places: defaultdict[str, list[tuple[Code, int]]] = defaultdict(list)
        self._found: dict[str, list[Declaration]] = {}
        keys: dict[str, str] = {}
        for code in map(Code, files):
            for at, token in enumerate(code.tokens):
                if token.kind in (Kind.NAME, Kind.STRING):
                    key = keys.get(token.word) or keys.setdefault(token.word, loose_key(token.word))
                    self._places[key].append((code, at))

    def of(self, name: str) -> list[Declaration]:
        """Those of this name, in any case and with any underscores."""
        if (key := loose_key(name)) not in self._found:
            self._found[key] = [found for code, at in self._places.get(key, []) for found in _declared_at(code, at)]
        return self._found[key]


def _declared_at(code: Code, at: int) -> Iterator[Declaration]:
    after, subscripts = at + 1, []
    while code[after].text == "[" and not code[after].begins_line:
        is_plain = code[after + 1].text.isdecimal() and code.after(after) == after + 3
        subscripts.append(int(code[after + 1].text[:20]) if is_plain else None)
        after = code.after(after)
    if found := _row_before(code, at) or (_row if code[after].text == "," else _assignment)(code, at, after):
        yield replace(found, subscripts=tuple(subscripts))


def _assignment(code: Code, at: int, after: int) -> Declaration | None:
    if code[at - 1].text == DEFINE:
        takes_arguments = code[after].text == "(" and code[after].start == code[at].end
        items = [Item("", read_expression(code, after))]
        return None if takes_arguments else Declaration(code, at, Form.DECLARATION, items)
    is_typed, scope = _follows_a_type(code, at), code.scopes[at]
    if (value := _value_index(code, at, after, is_typed)) is None:
        return None
    items = [Item("", read_expression(code, value))]
    if isinstance(items[0].value, Literal):  # bounds may follow, as in `razor = 240, 100, 400;`
        items += [item for item in _until_a_label(read_items(code, value, _LONGEST_ROW)[1:]) if item.value]
    elif after > at + 1 and code[value].text == "{":  # an array, which may come late in a list of declarations
        is_typed = True
    is_an_argument = code[scope.opener].text == "(" and not _is_a_macro(code, scope.opener)
    is_an_option = code[at].kind is Kind.STRING and isinstance(items[0].value, Group)
    if (scope.is_local or is_an_argument) and "static" not in code.statement_before(at):
        form = Form.ROW if is_an_option else Form.LOCAL if is_typed and not is_an_argument else Form.MENTION
    else:
        form = Form.DECLARATION
    return Declaration(code, at, form, items, is_typed=is_typed)


def _until_a_label(items: list[Item]) -> list[Item]:
    return items[: next((place for place, item in enumerate(items) if item.label), None)]


def _follows_a_type(code: Code, at: int) -> bool:
    before = code[at - 1]
    if before.text == "," and code[code.scopes[at].opener].text != "(":  # as `b` does in `int a = 1, b = 2;`
        statement = code.statement_before(at)
        return bool(statement) and _TYPE_WORD.fullmatch(statement[-1]) is not None
    return (before.kind is Kind.NAME and before.text not in _NOT_TYPES) or before.text in (">", "]", "&")


def _value_index(code: Code, at: int, after: int, is_typed: bool) -> int | None:
    """Where the value begins that is given to the name."""
    mark, begins_item = code[after].text, code[at - 1].text in (*_STATEMENT_ENDS, ",", "(") or code[at].begins_line
    if code[at].kind is Kind.STRING and (code[at - 1].text, mark) == ("[", "]"):  # options["Razor"] << Option(240)
        return after + 2 if code[after + 1].text in ("=", "<<") else None
    if mark in ("=", ":=") or (mark == "=>" and (is_typed or begins_item)):
        return after + 1
    if mark == "{" and any(code[after + step].text in ("get", "set") for step in (1, 2)):  # a property
        return code.after(after) + 1 if code[code.after(after)].text == "=" else None
    if mark in ("{", "("):
        return after if is_typed or (begins_item and not code.scopes[at].is_local) else None
    if mark == ":" or (code[after].kind is Kind.NAME and not code[after].begins_line):  # Rust's and Go's types
        end = after + 1
        while code[end].text not in ("=", ",", *_STATEMENT_ENDS, *CLOSERS.values()) and not code[end].begins_line:
            end = code.after(end)
            end += code[end].text == "," and code[end + 2].text == ">"  # inside Param<i32, 2>
        if code[end].text == "=" and (mark == ":" or code[at - 1].text in ("var", "const")):
            return end + 1
        has_bounds = is_typed and code[end].text == "," and code[end + 1].kind is not Kind.NAME  # no bit field has
        return after + 1 if mark == ":" and (begins_item or has_bounds) else None
    return None


def _row(code: Code, at: int, after: int) -> Declaration | None:
    """A name among the items of a macro, a call or a table's row. Most calls only use the name."""
    scope, is_text = code.scopes[at], code[at].kind is Kind.STRING
    before = code[at - 1 - (code[at - 1].text == "&")].text
    is_labelled = is_text and before in (":", "=")
    if not (before in (*CLOSERS, *_STATEMENT_ENDS, ",") or is_labelled or code[at].begins_line):
        return None
    head = _head_index(code, scope.opener)
    head_name = "" if head is None else code[head].text
    items = read_items(code, after + 1, _LONGEST_ROW)
    count = sum(_count_numbers(item) for item in items)
    if count == 0 or _ONLY_USES.search(head_name):
        return None
    is_sure = count >= _NUMBERS_IN_A_FULL_ROW or _DECLARES.search(head_name) is not None
    stands_alone = head is not None and _begins_a_statement(code, head)
    if is_text:
        form = Form.ROW if is_sure or not scope.is_local else Form.MENTION
    elif scope.is_local:
        if not is_sure or (head is not None and not stands_alone):
            return None
        form = Form.ROW if _is_a_macro(code, scope.opener) else Form.MENTION
    elif is_sure or stands_alone:
        form = Form.ROW
    elif head is None:
        form = Form.MENTION
    else:
        return None
    return Declaration(code, at, form, items)


def _row_before(code: Code, at: int) -> Declaration | None:
    """A row that ends with its name, as {240, 100, 400, "razor"} does. The bounds must show which is the value."""
    if code[at].kind is not Kind.STRING or code[at - 1].text != "," or code[at + 1].text not in CLOSERS.values():
        return None
    items = read_items(code, code.scopes[at].opener + 1, _LONGEST_ROW)
    numbers = [item.value.value for item in items[:_NUMBERS_IN_A_FULL_ROW] if isinstance(item.value, Literal)]
    is_a_row = len(numbers) == _NUMBERS_IN_A_FULL_ROW and numbers[1] <= numbers[0] <= numbers[2]
    return Declaration(code, at, Form.ROW, items) if is_a_row and items[-1].value == code[at] else None


def _count_numbers(item: Item) -> int:
    if isinstance(item.value, Group):
        return 0 if _ONLY_USES.search(item.value.head) else sum(map(_count_numbers, item.value.items))
    return isinstance(item.value, Literal)


def _head_index(code: Code, opener: int) -> int | None:
    """The name of the call or macro whose bracket this is."""
    head = opener - 1 - (code[opener - 1].text == "!")
    is_call = code[opener].text == "(" or code[opener - 1].text == "!"
    return head if is_call and code[head].kind is Kind.NAME else None


def _is_a_macro(code: Code, opener: int) -> bool:
    return code[opener - 1].text == "!" or (code[opener - 1].text.isupper() and code[opener].text == "(")


def _begins_a_statement(code: Code, at: int) -> bool:
    """Macros often have no semicolon after them, and a table's are separated by commas."""
    before = code[at - 1].text
    if before == ",":
        return code[code.scopes[at].opener].text != "("
    return before in (*_STATEMENT_ENDS, ")", "]") or (code[at - 1].kind is Kind.NAME and before not in _NOT_TYPES)


def is_only_a_use(group: Group) -> bool:
    """Whether a call is one such as max or SetRange, whose numbers are no parameter's value."""
    return _ONLY_USES.search(group.head) is not None
