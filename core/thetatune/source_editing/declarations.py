"""Finds the places that give a name a value: variables, constants, properties, macros and the rows of tables."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto

from thetatune.source_editing.code import STATEMENT_ENDS, Code
from thetatune.source_editing.expressions import RANGE, Group, Item, read_expression, read_items
from thetatune.source_editing.literals import Literal
from thetatune.source_editing.locals import NOT_TYPES, Variable, follows_a_type
from thetatune.source_editing.source_file import SourceFile
from thetatune.source_editing.tokens import CLOSERS, DEFINE, Kind, Token

LONGEST_ROW = 16  # items

_NUMBERS_IN_A_FULL_ROW = 3  # a value and two bounds
_ONLY_USES = re.compile(
    r"(?i)assert|print|^(?!.*(?:tun[eai]|param|knob))"
    r"(?:(?:\w*_)?(?:min|max|clamp|abs|pow|(?:set)?range)$|expect|check|require)"
)
_DECLARES = re.compile(r"(?i)tun[eai]|param|knob|spsa|option|spin")
# A line of OpenBench's output, which some engines paste into a string and read when they are compiled.
_LISTED = re.compile(r'(?<=[\r\n"(\\])[ \t]*+(\w[\w.\[\]]*+)[ \t]*+,[ \t]*+(-?)([0-9][0-9.]*+)[ \t]*+(?=[\r\n"]|\)"|$)')


class Form(Enum):
    LISTED = auto()  # a line of `name, value` in a string
    DECLARATION = auto()  # of a variable, a constant or a property
    ROW = auto()  # of a macro or a table
    ASSIGNMENT = auto()  # inside a function, to a variable or a field from outside it
    MENTION = auto()  # a call or a row that is too short to be sure of
    LOCAL = auto()  # a variable that is, or may be, a function's own


@dataclass(frozen=True, eq=False)
class Declaration:
    code: Code
    at: int  # the index of the name's token
    name: str
    form: Form
    items: Sequence[Item]  # the value, then whatever commas join to it
    subscripts: tuple[int | None, ...] = ()  # after the name: an array's sizes, or one element's index
    is_typed: bool = False
    is_an_item: bool = False  # whether the name is one of a row's items

    @property
    def is_listed(self) -> bool:
        """Whether it is data that the engine may read, rather than code."""
        return self.form is Form.LISTED or self.code.file.is_data

    @property
    def qualifiers(self) -> set[str]:
        """The namespaces, types and variables that it is written in or after."""
        scope = self.code.scopes[self.at]
        return {*scope.names, *self.code.statement_before(self.at, 4), *self.code.statement_before(scope.opener, 4)}


def loose_key(name: str) -> str:
    """Equal for "Razor Margin", razorMargin and RAZOR_MARGIN."""
    return re.sub(r"(?<![0-9])[\s_-]+|[\s_-]+(?![0-9])", "", name).lower()


class Declarations:
    """The declarations in some files, found as they are asked for."""

    def __init__(self, files: Sequence[SourceFile]) -> None:
        self._places: defaultdict[str, list[tuple[Code, int]]] = defaultdict(list)
        self._listed: defaultdict[str, list[Declaration]] = defaultdict(list)
        self._found: dict[str, list[Declaration]] = {}
        self._variables: dict[str, Variable] = {}
        keys: dict[str, str] = {}
        for code in map(Code, files):
            for at, token in enumerate(code.tokens):
                if token.kind is Kind.STRING and "\n" in token.text:
                    for listed in _listed_in(code, at):
                        self._listed[loose_key(listed.name)].append(listed)
                elif token.kind in (Kind.NAME, Kind.STRING):
                    key = keys.get(token.word) or keys.setdefault(token.word, loose_key(token.word))
                    self._places[key].append((code, at))

    def of(self, name: str) -> list[Declaration]:
        """Those of this name, in any case and with any underscores."""
        if (key := loose_key(name)) not in self._found:
            found = (_declared_at(code, at) for code, at in self._places.get(key, []))
            self._found[key] = [self._scoped(each) for each in found if each] + self._listed.get(key, [])
        return self._found[key]

    def places(self, identifier: str) -> list[tuple[Code, int]]:
        return [(code, at) for code, at in self._places.get(loose_key(identifier), []) if code[at].text == identifier]

    def with_numbers_in(self, code: Code) -> Iterator[Declaration]:
        """A file's declarations of any name that a number soon follows."""
        number = len(code.tokens) + LONGEST_ROW
        for at in reversed(range(len(code.tokens))):
            kind = code.tokens[at].kind
            number = at if kind is Kind.NUMBER else number
            if kind in (Kind.NAME, Kind.STRING) and number - at < LONGEST_ROW and (found := _declared_at(code, at)):
                yield found

    def constant(self, text: str) -> int | None:
        """An array's index, written as a number, a constant or a member of an enum."""
        if text.isdecimal():
            return int(text[:20])
        constants = [each for each in self.of(text) if each.name == text and each.form is Form.DECLARATION]
        values = {_whole(each.items[0].value) for each in constants}
        values |= {_member(code, at) for code, at in self.places(text) if _is_a_member_of_an_enum(code, at)}
        return values.pop() if len(values) == 1 else None

    def _scoped(self, found: Declaration) -> Declaration:
        """Inside a function, an identifier is the function's own unless the source shows otherwise."""
        code, at = found.code, found.at
        if found.form is Form.DECLARATION or not code.scopes[at].is_local or code[at].kind is not Kind.NAME:
            return found
        if found.name not in self._variables:
            self._variables[found.name] = Variable(self.places(found.name))
        variable = self._variables[found.name]
        if variable.is_local_at(code, at) or not (found.form is Form.ROW or variable.is_a_setting_at(code, at)):
            return replace(found, form=Form.LOCAL)
        return found


def _whole(value: object) -> int | None:
    return int(value.value) if isinstance(value, Literal) else None


def _is_a_member_of_an_enum(code: Code, at: int) -> bool:
    return code[at - 1].text in ("{", ",") and "enum" in code.statement_before(code.scopes[at].opener)


def _member(code: Code, at: int) -> int | None:
    number: int | None = -1
    for label, value in read_items(code, code.scopes[at].opener + 1):
        number = _whole(value) if label or number is None else number + 1
        if code[at].text == (label or (isinstance(value, Token) and value.text)):
            return number
    return None


def _listed_in(code: Code, at: int) -> Iterator[Declaration]:
    if code[at - 1].text in ("=", "(") and not code.scopes[at].is_local:
        for line in _LISTED.finditer(code.file.text, code[at].start, code[at].end):
            yield Declaration(code, at, line[1], Form.LISTED, [Item("", Literal.read(line.start(2), line[2], line[3]))])


def _declared_at(code: Code, at: int) -> Declaration | None:
    after, subscripts = at + 1, []
    if code.file.suffix == ".nim":  # the star of `RAZOR* = 240` exports it, and a pragma may follow
        after += code[after].text == "*" and code[after + 1].text in ("=", ":", "{")
        after = code.after(after) if (code[after].text, code[after + 1].text) == ("{", ".") else after
    while code[after].text == "[" and not code[after].begins_line:
        is_plain = code[after + 1].text.isdecimal() and code.after(after) == after + 3
        subscripts.append(int(code[after + 1].text[:20]) if is_plain else None)
        after = code.after(after)
    found = _row_before(code, at) or (_row if code[after].text == "," else _assignment)(code, at, after)
    return replace(found, subscripts=tuple(subscripts)) if found and subscripts else found


def _assignment(code: Code, at: int, after: int) -> Declaration | None:
    if code[at - 1].text == DEFINE:
        takes_arguments = code[after].text == "(" and code[after].start == code[at].end
        items = [Item("", read_expression(code, after))]
        return None if takes_arguments else Declaration(code, at, code[at].word, Form.DECLARATION, items)
    is_typed = follows_a_type(code, at)
    if (value := _value_index(code, at, after, is_typed)) is None:
        return None
    items = [Item("", read_expression(code, value))]
    first = items[0].value
    if isinstance(first, Literal) or (isinstance(first, Group) and first.head == RANGE):  # `razor = 240, 100, 400;`
        items += [item for item in _until_a_label(read_items(code, value, LONGEST_ROW)[1:]) if item.value]
    form = _form_of_assignment(code, at, items, is_typed)
    is_an_array = code[after - 1].text == "]" and code[value].text == "{"  # it may come late in a list of declarations
    return Declaration(code, at, code[at].word, form, items, is_typed=is_typed or is_an_array)


def _form_of_assignment(code: Code, at: int, items: list[Item], is_typed: bool) -> Form:
    scope = code.scopes[at]
    in_macro = is_a_macro(code, scope.opener)
    # Go's `const (` and a record's constructor declare what they hold.
    declares = code[scope.opener - 1].text in ("const", "var") or code[scope.opener - 2].text in ("class", "record")
    is_an_argument = code[scope.opener].text == "(" and not in_macro and not declares
    is_a_let = code.file.suffix != ".swift" and scope.opener >= 0 and "let" in code.statement_before(at, 2)
    if is_a_let or (code[at].kind is Kind.NAME and code.is_an_argument(at)):
        return Form.LOCAL
    if not scope.is_local and not is_an_argument:
        return Form.DECLARATION
    if code[at].kind is Kind.STRING:
        return Form.ROW if isinstance(items[0].value, Group) else Form.MENTION
    if is_typed:
        return Form.LOCAL
    if in_macro and sum(map(_count_numbers, items)) >= _NUMBERS_IN_A_FULL_ROW:
        return Form.ROW
    return Form.MENTION if is_an_argument or in_macro else Form.ASSIGNMENT


def _until_a_label(items: list[Item]) -> list[Item]:
    return items[: next((place for place, item in enumerate(items) if item.label), None)]


def _value_index(code: Code, at: int, after: int, is_typed: bool) -> int | None:
    """Where the value begins that is given to the name."""
    mark, begins_item = code[after].text, code[at - 1].text in (*STATEMENT_ENDS, ",", "(") or code[at].begins_line
    if code[at].kind is Kind.STRING and (code[at - 1].text, mark) == ("[", "]"):  # options["Razor"] << Option(240)
        return after + 2 if code[after + 1].text in ("=", "<<") else None
    if mark in ("=", ":=") or (mark == "=>" and (is_typed or begins_item)):
        return after + 1
    if mark == "{" and any(code[after + step].text in ("get", "set") for step in (1, 2)):  # a property
        return code.after(after) + 1 if code[code.after(after)].text == "=" else None
    if code.file.is_data and code[at].begins_line and _is_a_number(code, after):  # razor 240
        return after
    if mark in ("{", "("):
        begins_item |= (code[at - 2].text, code[at - 1].text) == (")", ":")  # a constructor's first initialiser
        return after if is_typed or (begins_item and not code.scopes[at].is_local) else None
    if mark == ":" or (code[after].kind is Kind.NAME and not code[after].begins_line):  # Rust's and Go's types
        end, opener = after + 1, code.scopes[at].opener
        while code[end].text not in ("=", ",", *STATEMENT_ENDS, *CLOSERS.values()) and not code[end].begins_line:
            end = code.after(end)
            end += code[end].text == "," and code[end + 2].text == ">"  # inside Param<i32, 2>
        if code[end].text == "=" and (mark == ":" or {"var", "const"} & {code[at - 1].text, code[opener - 1].text}):
            return end + 1
        has_bounds = is_typed and code[end].text == "," and code[end + 1].kind is not Kind.NAME  # no bit field has
        is_a_typed_row = is_typed and code.scopes[at].in_macro and _is_a_number(code, after + 1)  # i32 razor: 240;
        return after + 1 if mark == ":" and (begins_item or has_bounds or is_a_typed_row) else None
    return None


def _is_a_number(code: Code, at: int) -> bool:
    """Or a boolean."""
    return code[at + (code[at].text == "-")].kind is Kind.NUMBER or code[at].text in ("true", "false")


def _row(code: Code, at: int, after: int) -> Declaration | None:
    """A name among the items of a macro, a call or a table's row. Most calls only use the name."""
    scope, is_text = code.scopes[at], code[at].kind is Kind.STRING
    before = code[at - 1 - (code[at - 1].text == "&")].text
    is_labelled = is_text and before in (":", "=")
    if not (before in (*CLOSERS, *STATEMENT_ENDS, ",") or is_labelled or code[at].begins_line):
        return None
    head = head_index(code, scope.opener)
    head_name = "" if head is None else code[head].text
    items = read_items(code, after + 1, LONGEST_ROW)
    count = sum(_count_numbers(item) for item in items)
    if count == 0 or _ONLY_USES.search(head_name):
        return None
    calls = [item.value.head for item in items if isinstance(item.value, Group)]
    is_sure = count >= _NUMBERS_IN_A_FULL_ROW or any(map(_DECLARES.search, [head_name, *calls]))
    stands_alone = head is not None and _begins_a_statement(code, head)
    if is_text:
        form = Form.ROW if is_sure or not scope.is_local else Form.MENTION
    elif scope.is_local:
        if not is_sure or (head is not None and not stands_alone):
            return None
        form = Form.ROW if is_a_macro(code, scope.opener) else Form.MENTION
    elif is_sure or stands_alone or code.file.is_data:
        form = Form.ROW
    elif head is None:
        form = Form.MENTION
    else:
        return None
    return Declaration(code, at, code[at].word, form, items, is_an_item=True)


def _row_before(code: Code, at: int) -> Declaration | None:
    """A row that ends with its name, as {240, 100, 400, "razor"} does. The bounds must show which is the value."""
    if code[at].kind is not Kind.STRING or code[at - 1].text != "," or code[at + 1].text not in CLOSERS.values():
        return None
    items = read_items(code, code.scopes[at].opener + 1, LONGEST_ROW)
    numbers = [item.value.value for item in items[:_NUMBERS_IN_A_FULL_ROW] if isinstance(item.value, Literal)]
    is_a_row = len(numbers) == _NUMBERS_IN_A_FULL_ROW and numbers[1] <= numbers[0] <= numbers[2]
    is_a_row = is_a_row and items[-1].value == code[at]
    return Declaration(code, at, code[at].word, Form.ROW, items, is_an_item=True) if is_a_row else None


def _count_numbers(item: Item) -> int:
    if isinstance(item.value, Group):
        return 0 if _ONLY_USES.search(item.value.head) else sum(map(_count_numbers, item.value.items[:LONGEST_ROW]))
    return isinstance(item.value, Literal)


def head_index(code: Code, opener: int) -> int | None:
    """The name of the call or macro whose bracket this is."""
    head = opener - 1 - (code[opener - 1].text == "!")
    is_call = code[opener].text == "(" or code[opener - 1].text == "!"
    return head if is_call and code[head].kind is Kind.NAME else None


def is_a_macro(code: Code, opener: int) -> bool:
    return code[opener - 1].text == "!" or (code[opener - 1].text.isupper() and code[opener].text == "(")


def _begins_a_statement(code: Code, at: int) -> bool:
    """Macros often have no semicolon after them, and a table's are separated by commas."""
    before = code[at - 1].text
    if before == ",":
        return code[code.scopes[at].opener].text != "("
    return before in (*STATEMENT_ENDS, ")", "]") or (code[at - 1].kind is Kind.NAME and before not in NOT_TYPES)


def is_only_a_use(group: Group) -> bool:
    """Whether a call is one such as max or SetRange, whose numbers are no parameter's value."""
    return _ONLY_USES.search(group.head) is not None
