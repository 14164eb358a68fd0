"""Splits source into tokens, without its comments, and finds how its brackets nest.

One lexer serves C, C++, Rust, C#, Java, Go and Zig, and languages whose comments begin with #. Macros hide most
declarations from a real parser, and have no grammar but their brackets and commas.
"""

import re
from collections.abc import Iterator
from enum import Enum, auto
from functools import cache
from typing import NamedTuple

from thetatune.source_editing.source_file import SourceFile

CLOSERS = {"(": ")", "[": "]", "{": "}"}
DIRECTIVE = "#"  # stands for a preprocessor's line, or for the end of a #define
DEFINE = "#define"

_HASH_COMMENTS = (".py", ".pyx", ".nim", ".jl", ".rb", ".sh", ".toml", ".yaml", ".yml", ".ini", ".cfg", ".txt")
_SINGLE_QUOTES = (*_HASH_COMMENTS, ".js", ".mjs", ".ts", ".dart")
_NESTED_COMMENTS = (".rs", ".swift", ".kt")
_COMMENT_MARK = re.compile(r"/\*|\*/")
_CONDITIONAL = re.compile(r"(?<=[\r\n])[ \t]*+#[ \t]*+(if|el|endif)")
_NEVER_COMPILED = re.compile(r"#[ \t]*+if[ \t]++(?:0|false)[ \t]*+$")
_SCOPE_WORDS = ("namespace", "struct", "class", "mod", "impl", "enum", "record")
_FUNCTION_WORDS = ("fn", "func", "fun", "function", "->")
_BEFORE_A_BODY = (")", "const", "noexcept", "override", "=>", "get", "set")


class Kind(Enum):
    NAME = auto()
    NUMBER = auto()
    STRING = auto()
    MARK = auto()


class Token(NamedTuple):
    kind: Kind
    text: str
    start: int
    begins_line: bool

    @property
    def end(self) -> int:
        return self.start + len(self.text)

    @property
    def word(self) -> str:
        """A name, or what a string holds."""
        return self.text[1:-1] if self.kind is Kind.STRING else self.text


class Scope(NamedTuple):
    """The brackets around a token."""

    opener: int  # the index of the innermost one, or -1
    names: tuple[str, ...]  # of the namespaces and types
    is_local: bool  # whether it is in a function's body


_EDGE = Token(Kind.MARK, ";", 0, True)


class Code:
    """A file's tokens. Beyond either end there is a semicolon, so looking around needs no bounds check."""

    def __init__(self, file: SourceFile) -> None:
        self.file = file
        self.tokens = list(_tokens(file))
        self.scopes: list[Scope] = []
        self._closers: dict[int, int] = {}
        stack = [Scope(-1, (), False)]
        for at, token in enumerate(self.tokens):
            self.scopes.append(stack[-1])
            if token.text in CLOSERS:
                stack.append(self._opened(at, stack[-1]))
            elif token.text == CLOSERS.get(self[stack[-1].opener].text):
                self._closers[stack.pop().opener] = at

    def __getitem__(self, at: int) -> Token:
        return self.tokens[at] if 0 <= at < len(self.tokens) else _EDGE

    def after(self, at: int) -> int:
        """The index that follows a token or, if it opens a bracket, the whole bracket."""
        return self._closers.get(at, at) + 1

    def statement_before(self, at: int, most: int = 24) -> list[str]:
        """The texts of the tokens before this one in its statement, nearest first."""
        texts = []
        for before in range(at - 1, at - 1 - most, -1):
            if (text := self[before].text) in (";", "{", "}", DIRECTIVE):
                break
            texts.append(text)
        return texts

    def _opened(self, at: int, outer: Scope) -> Scope:
        if outer.is_local or self[at].text != "{":
            return outer._replace(opener=at)
        before = self.statement_before(at)
        if self[at - 1].text in _BEFORE_A_BODY or any(text in _FUNCTION_WORDS for text in before):
            return Scope(at, outer.names, True)
        header = next((before[:place] for place, text in enumerate(before) if text in _SCOPE_WORDS), [])
        return Scope(at, (*outer.names, *filter(str.isidentifier, header)), False)


@cache
def _lexer(has_hash_comments: bool, has_single_quotes: bool) -> re.Pattern[str]:
    if has_hash_comments:
        own = r"(?P<comment> \#[^\r\n]*+ | '''(?s:.*?)''' )"
    else:
        own = r"""(?P<comment> //[^\r\n]*+ ) | (?P<block> /\* ) | (?P<define> \#[ \t]*+define\b )
            | (?P<directive> \#[ \t]*+ (?:if|el|end|include|pragma|region|error|warning|undef)
                             (?: \\\r?\n | (?!//|/\*)[^\r\n] )*+ )"""
    single_quoted = r"| '(?:\\.|[^'\\\r\n])*+'" * has_single_quotes
    return re.compile(
        rf"""(?P<space> [ \t\f\v\xa0\ufeff]++ | \\(?:\r\n|[\r\n]) ) | (?P<newline> [\r\n]++ ) | {own}
           | (?P<prose> "{{3}}(?s:.*?)"{{3}} | (?:u8|L)?R"(?P<tag>\w{{0,16}})\((?s:.*?)\)(?P=tag)"
                      | b?r(?P<hashes>\#*+)"(?s:.*?)"(?P=hashes) | @\$?"(?:""|[^"])*+" )
           | (?P<STRING> "(?:\\(?s:.)|[^"\\])*+" {single_quoted} | '(?:\\.[^'\r\n]{{0,8}}|[^'\\\r\n])' )
           | (?P<NUMBER> \.?[0-9]
                         (?: (?<=[0-9.][eE])[+-] | \w | '(?=\w) | \.(?![.A-DG-Za-dg-z_]|[eEfF][A-Za-z_]) )*+ )
           | (?P<NAME> [^\W\d]\w*+ )
           | (?P<MARK> \.\.[.=]? | :: | -> | => | << | && | \|\| | [-+*/%&|^!=<>:]= | (?s:.) )""",
        re.VERBOSE,
    )


def _tokens(file: SourceFile) -> Iterator[Token]:
    text, lexer = file.text, _lexer(file.suffix in _HASH_COMMENTS, file.suffix in _SINGLE_QUOTES)
    at, begins_line, in_define = 0, True, False
    while found := lexer.match(text, at):
        kind, start, at = found.lastgroup or "", found.start(), found.end()
        if kind == "newline":
            if in_define:
                yield Token(Kind.MARK, DIRECTIVE, start, False)
            begins_line, in_define = True, False
        elif kind == "block":
            at = _end_of_comment(text, at, file.suffix in _NESTED_COMMENTS)
        elif kind in ("define", "directive"):
            in_define = kind == "define"
            yield Token(Kind.MARK, DEFINE if in_define else DIRECTIVE, start, True)
            if _NEVER_COMPILED.match(found[0]):
                at = _end_of_branch(text, at)
        elif kind not in ("space", "comment"):
            yield Token(Kind.STRING if kind == "prose" else Kind[kind], found[0], start, begins_line)
            begins_line = False


def _end_of_comment(text: str, at: int, nests: bool) -> int:
    if not nests:
        return end + 2 if (end := text.find("*/", at)) >= 0 else len(text)
    depth = 1
    for mark in _COMMENT_MARK.finditer(text, at):
        if (depth := depth + (1 if mark[0] == "/*" else -1)) == 0:
            return mark.end()
    return len(text)


def _end_of_branch(text: str, at: int) -> int:
    """Where the #else or #endif of an #if begins."""
    depth = 0
    for directive in _CONDITIONAL.finditer(text, at):
        if directive[1] != "if" and depth == 0:
            return directive.start()
        depth += {"if": 1, "el": 0, "endif": -1}[directive[1]]
    return len(text)
