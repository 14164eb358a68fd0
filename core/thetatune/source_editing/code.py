"""A file's tokens, with the brackets and the scope around each.

Only a type's, a namespace's or a macro's braces may hold statements and not be a function's. So a body that isn't
understood counts as a function's, whose variables are never written.
"""

import re
from itertools import takewhile
from typing import NamedTuple

from thetatune.source_editing.source_file import SourceFile
from thetatune.source_editing.tokens import CLOSERS, DEFINE, DIRECTIVE, Kind, Token, read_tokens

STATEMENT_ENDS = (";", "{", "}", DIRECTIVE)
INDENTED = (".py", ".pyx", ".nim", ".jl", ".rb")  # languages whose functions have no braces

_SCOPE_WORDS = ("namespace", "struct", "class", "union", "enum", "record", "interface", "mod", "impl", "extern")
_OWN_SCOPE_WORDS = {".kt": ("object",), ".swift": ("extension",)}  # elsewhere they are a type or a name
_DECLARING_WORDS = ("var", "val", "let", "const")
_FUNCTION_WORDS = ("fn", "func", "fun", "function", "->")
_INDENTED_FUNCTION = re.compile(r"c?p?def|async|proc|func(?:tion)?|method|template|macro|iterator|converter|test|block")
_LATER_IN_A_LINE = ("def", "proc", "function", "lambda", "block", "begin", "do")  # these begin a body there too
_CONDITIONAL = re.compile(r"#[ \t]*+(if|el|endif)")
_LONGEST_HEADER = 64  # tokens, without those in brackets
_EDGE = Token(Kind.MARK, ";", 0, True)


class Scope(NamedTuple):
    opener: int  # the index of the innermost bracket, or -1
    names: tuple[str, ...]  # of the namespaces and types
    function: int | None  # the index at which the outermost function begins
    in_macro: bool  # one of Rust's, whose braces may hold anything

    @property
    def is_local(self) -> bool:
        return self.function is not None


class Code:
    """Beyond either end there is a semicolon, so looking around needs no bounds check."""

    def __init__(self, file: SourceFile, numbers: Token | None = None) -> None:
        """With a token of the kind NUMBERS, this is only what that stands for."""
        self.file = file
        self.tokens = list(read_tokens(file, numbers))
        self._closers: dict[int, int] = {}
        self._openers: dict[int, int] = {}
        self._functions_by_signature: dict[int, int] = {}
        around = self._match_brackets()
        self._with_statements = {around[at] for at in range(len(self.tokens)) if self._shows_a_statement(at)}
        inside = {-1: Scope(-1, (), None, False)}
        for at, token in enumerate(self.tokens):
            if token.text in CLOSERS:
                inside[at] = self._opened(at, inside[around[at]])
        self.scopes = [inside[opener] for opener in around]
        if file.suffix in INDENTED:
            self._mark_indented_functions()

    def __getitem__(self, at: int) -> Token:
        return self.tokens[at] if 0 <= at < len(self.tokens) else _EDGE

    def after(self, at: int) -> int:
        """The index that follows a token or, if it opens a bracket, the whole bracket."""
        return self._closers.get(at, at) + 1

    def statement_before(self, at: int, most: int = 24) -> list[str]:
        """The texts of the tokens before this one in its statement, nearest first."""
        texts = []
        for before in range(at - 1, at - 1 - most, -1):
            if (text := self[before].text) in STATEMENT_ENDS:
                break
            texts.append(text)
        return texts

    def function_of_argument(self, at: int) -> int | None:
        """The function in whose signature a token stands."""
        return self._functions_by_signature.get(self.scopes[at].opener)

    def is_an_argument(self, at: int) -> bool:
        """Whether a name is in a function's or a lambda's signature, where what it is given is only a default."""
        opener = self.scopes[at].opener
        while opener >= 0 and not self._is_a_signature(opener):
            opener = self.scopes[opener].opener
        return opener >= 0 or "lambda" in takewhile(":".__ne__, self.statement_before(at))

    def _is_a_signature(self, opener: int) -> bool:
        word, follower = self[opener - 2].text, self[self.after(opener)]
        if self.scopes[opener].in_macro or self[opener - 1].text == "!" or word in ("class", "record"):
            return False
        if self[opener].text == "[":  # what a lambda of C++ captures
            return self[opener - 1].text in ("=", "(", ",") and follower.text in ("(", "{")
        return self[opener].text == "(" and (word in _FUNCTION_WORDS or follower.text in ("{", "=>", ":", "="))

    def _shows_a_statement(self, at: int) -> bool:
        """Some languages need no semicolons."""
        token = self.tokens[at]
        if token.text in _DECLARING_WORDS:
            return self[at + 1].kind is Kind.NAME and (token.begins_line or self[at - 1].text in ("{", "->", "in"))
        return token.text == ";"

    def _match_brackets(self) -> list[int]:
        """The opener around each token. Every branch of an #if starts from the same brackets."""
        around: list[int] = []
        conditionals: list[int] = []
        opener = -1
        for at, token in enumerate(self.tokens):
            around.append(opener)
            if token.text in CLOSERS:
                opener = at
            elif token.kind is not Kind.MARK:
                continue
            elif token.text == CLOSERS.get(self[opener].text):
                self._closers[opener], self._openers[at] = at, opener
                opener = around[opener]
            elif token.text == DIRECTIVE and (word := _CONDITIONAL.match(self.file.text, token.start)):
                if word[1] == "if":
                    conditionals.append(opener)
                elif conditionals and word[1] == "el":
                    opener = conditionals[-1]
                elif conditionals:
                    conditionals.pop()
        return around

    def _opened(self, at: int, outer: Scope) -> Scope:
        inner, before = outer._replace(opener=at), self[at - 1].text
        if outer.is_local:
            return inner
        if before == "!":
            return inner._replace(in_macro=True)
        if self[at].text != "{":
            return inner._replace(function=at) if self[at - 2].text in ("function", "fun") else inner
        places = self._header(at)
        header = [self[place].text for place in places]
        if not any(text in _FUNCTION_WORDS for text in header):
            if (names := _scope_names(header, self.file.suffix)) is not None:
                return inner._replace(names=(*outer.names, *names))
            follows_a_signature = before in (")", "=>") and "new" not in header
            if not follows_a_signature and (outer.in_macro or at not in self._with_statements):
                return inner
        self._functions_by_signature |= {place: at for place in places if self[place].text == "("}
        return inner._replace(function=at)

    def _header(self, at: int) -> list[int]:
        """The statement that leads to a brace, in order. Each bracket in it is given by its opener."""
        places: list[int] = []
        while self[at - 1].text not in (*STATEMENT_ENDS, DEFINE, "(", "[") and len(places) < _LONGEST_HEADER:
            at = self._openers.get(at - 1, at - 1)
            places.append(at)
        return places[::-1]

    def _mark_indented_functions(self) -> None:
        text, function, function_indent = self.file.text, None, 0
        for at, token in enumerate(self.tokens):
            if token.begins_line and self.scopes[at].opener < 0:
                line = token.start
                while line and text[line - 1] in " \t":
                    line -= 1
                if function is None or token.start - line <= function_indent:
                    begins = _INDENTED_FUNCTION.fullmatch(token.text) and self[at + 1].text != "="
                    function, function_indent = at if begins else None, token.start - line
            is_a_word = token.text in _LATER_IN_A_LINE and self[at - 1].text != "." and self[at + 1].text != "="
            if function is None and is_a_word and self.scopes[at].opener < 0:
                function = at
            if function is not None:
                self.scopes[at] = self.scopes[at]._replace(function=function)


def _scope_names(header: list[str], suffix: str) -> list[str] | None:
    """The names in the header of a type or a namespace. None for any other, such as `struct Move best_move()`."""
    header = header[: header.index("where")] if "where" in header else header
    for place in reversed(range(len(header))):
        if header[place] in (*_SCOPE_WORDS, *_OWN_SCOPE_WORDS.get(suffix, ())):
            rest = header[place + 1 :]
            is_called = rest[:1] == ["("] and header[place] not in ("struct", "union", "enum")
            own = list(takewhile(":".__ne__, rest))  # a base class may take arguments
            return None if is_called or "=" in rest or "(" in own[2:] else list(filter(str.isidentifier, rest))
    return None
