"""Splits source into tokens, without its comments.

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
_GAP = r"(?:[\s\\]++|//[^\r\n]*+|/\*(?s:.*?)\*/)*+"
_FOLDED_FROM = 4096  # characters


class Kind(Enum):
    NAME = auto()
    NUMBER = auto()
    NUMBERS = auto()  # a long list of them, such as a network's weights, which is split only if it is needed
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


@cache
def _numbers() -> re.Pattern[str]:
    """Items that commas separate, each a number or up to three brackets deep of them, such as {S(1, 2), S(3, 4)}."""
    item = number = r"[-+]?\.?[0-9][\w.'+-]*+"
    for _ in range(3):
        item = rf"(?:{number}|[A-Z]?[({{\[](?:{_GAP}{item}{_GAP},?)++{_GAP}[)}}\]])"
    item += rf"(?={_GAP}[,)}}\]])"
    return re.compile(rf"{item}(?:{_GAP},{_GAP}{item})*+")


@cache
def _lexer(has_hash_comments: bool, has_single_quotes: bool) -> re.Pattern[str]:
    if has_hash_comments:
        own = r"(?P<comment> \#\[(?s:.*?)\]\# | \#[^\r\n]*+ | '''(?s:.*?)''' )"
    else:
        own = r"""(?P<comment> //[^\r\n]*+ ) | (?P<block> /\* ) | (?P<define> \#[ \t]*+define\b )
            | (?P<directive> \#[ \t]*+ (?:if|el|end|include|pragma|region|error|warning|undef)
                             (?: \\\r?\n | (?!//|/\*)[^\r\n] )*+ )"""
    single_quoted = r"| '(?:\\.|[^'\\\r\n])*+'" * has_single_quotes
    return re.compile(
        rf"""(?P<space> [ \t\f\v\xa0\ufeff]++ | \\(?:\r\n|[\r\n]) ) | (?P<newline> [\r\n]++ ) | {own}
           | (?P<prose> "{{3}}(?s:.*?)"{{3}} | (?:u8|L)?R"(?P<tag>\w{{0,16}})\((?s:.*?)\)(?P=tag)"
                      | b?r(?P<hashes>\#*+)"(?s:.*?)"(?P=hashes) | @\$?"(?:""|[^"])*+"
                      | \\\\[^\r\n]*+ (?: \s*+ \\\\[^\r\n]*+ )*+ )
           | (?P<STRING> "(?:\\(?s:.)|[^"\\])*+" {single_quoted} | '(?:\\.[^'\r\n]{{0,8}}|[^'\\\r\n])' )
           | (?P<NUMBER> \.?[0-9]
                         (?: (?<=[0-9.][eE])[+-] | \w | '(?=\w) | \.(?![.A-DG-Za-dg-z_]|[eEfF][A-Za-z_]) )*+ )
           | (?P<NAME> [^\W\d]\w*+ )
           | (?P<MARK> \.\.[.=]? | :: | -> | => | << | && | \|\| | [-+*/%&|^!=<>:]= | (?s:.) )""",
        re.VERBOSE,
    )


def read_tokens(file: SourceFile, numbers: Token | None = None) -> Iterator[Token]:
    """Those of the file, or those that a token of the kind NUMBERS stands for."""
    text, lexer = file.text, _lexer(file.suffix in _HASH_COMMENTS, file.suffix in _SINGLE_QUOTES)
    at, end = (numbers.start, numbers.end) if numbers else (0, len(text))
    begins_line, in_define, previous, unfolded_until = True, False, "", end if numbers else 0
    while found := lexer.match(text, at, end):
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
            token = Token(Kind.STRING if kind == "prose" else Kind[kind], found[0], start, begins_line)
            if previous in ("{", "[", ",") and start >= unfolded_until and (run := _numbers().match(text, start)):
                unfolded_until = run.end()
                if run.end() - start >= _FOLDED_FROM:
                    token, at = Token(Kind.NUMBERS, run[0], start, begins_line), run.end()
            yield token
            begins_line, previous = False, token.text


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
