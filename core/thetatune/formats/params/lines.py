"""A file's lines, without comments and without what a chat, a web page or a terminal adds to a paste."""

import html
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from thetatune.formats.params.problems import Problem

MAX_LINE_LENGTH = 5000
_MAX_COMMENT_MARKS = 20  # examined in one line, since examining each takes a pass over the line

# Unicode's extra line ends count only after a digit, so that a name which contains one is refused, not split.
_LINE_END = re.compile(r"\r\r?\n|[\r\n]|(?<=[0-9])[\x0b\x85\u2028\u2029]")
_LOOKALIKES = str.maketrans(
    {chr(code): chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # the full-width forms of ASCII
    | dict.fromkeys("\xa0\u2002\u2003\u2004\u2005\u2006\u2007\u2008\u2009\u200a\u202f\u205f\u3000\x0c", " ")
    | dict.fromkeys("\xad\u200b\u200c\u200d\u200e\u200f\u202a\u202b\u202c\u202d\u202e\u2060\ufeff\x1a", "")
    | dict.fromkeys("\u2066\u2067\u2068\u2069", "")
    | dict.fromkeys("−‐‑‒–—﹣", "-")
    | dict.fromkeys("“”„‟«»", '"')
    | dict.fromkeys("‘’‚‛", "'")
    | dict.fromkeys("│┃║", "|")
)
_TERMINAL_COLOUR = re.compile(r"\x1b\[[0-9;]*m")
_HTML_BREAK = re.compile(r"<br ?/?>|</(?:tr|p|li|div)>", re.IGNORECASE)
_HTML_CELL_END = re.compile(r"</t[dh]> *", re.IGNORECASE)
_HTML_TAG = re.compile(
    r"</?(?:pre|code|span|div|p|li|[uo]l|b|i|em|strong|table|thead|tbody|t[rdh]|html|body)(?: [^<>]{0,300})?>"
    r"|\[/?(?:code|quote)\]",
    re.IGNORECASE,
)
_HTML_ENTITY = re.compile(r"&#?\w{1,8};")
_MARKDOWN_ESCAPE = re.compile(r"\\(?=[_*\[\]])")
_FENCE = re.compile(r"^\s*(?:```|~~~)(?:[\w+-]*\s*$)?|```\s*$")
_LINE_PREFIX = re.compile(
    r"""(?: \s* (?: >+ [ ]?                                                   # a quotation
                  | (?: [-*+] | \d{1,6}[.)] ) [ \t]+ (?: \[[ xX]\][ ] )?      # a list
                  | [•◦▪‣·●] \s*
                  | \[ [\d/., -]* \d:\d\d [\d:/., APMapm-]* \] [ ] (?: <[^<>]+>[ ] | [^:,;]+:[ ] )?  # a chat's log
                  | \d{4}-\d\d-\d\d [T ] \d\d:\d\d:\d\d (?: [.,]\d++ )? (?: Z | [+-]\d\d:?\d\d )? [ ]   # a CI job's
        ))++""",
    re.VERBOSE,
)
_SPREADSHEET_ERROR = re.compile(r"#(?:N/A|DIV/0!|[A-Z]{3,5}[!?])")
_WHOLE_COMMENT = re.compile(r"""\s*+(?:\#+|//+|--(?=\s)|%+(?=\s)|;++(?=[^;]*+$)|"(?:\#|//)(?=[ ][^"]*"[\s,;]*$))""")
_QUOTED_OR_COMMENT = re.compile(r'"[^"]*"|(#|//|(?<=\s)(?:--\s|<-|←|%\s|\((?=[^()]*\)\s*$)|;\s*(?=[^\W\d][^;]*$)))')
_QUOTED_OR_BLOCK = re.compile(r'"[^"]*"|(/\*)')
_NUMBER = re.compile(r"(?<![^\s,;|\"':=(])[+-]?\.?[0-9][0-9.eE+-]*+(?![^\s,;|\"'})])")
_MAY_HAVE_COMMENT = re.compile(r"[#/<←%(]|--|\s;")


@dataclass(frozen=True, slots=True)
class Line:
    number: int
    text: str
    is_comment: bool = False  # kept, because a comment may name the columns


def split_lines(text: str) -> list[str]:
    return _LINE_END.split(text)


def without_lookalikes(text: str) -> str:
    """Replace the spaces, dashes and quotes that a word processor or a web page puts in place of ASCII's."""
    return text.translate(_LOOKALIKES)


def count_numbers(text: str) -> int:
    """Count the numbers that stand alone. The 3 of "Bonus[3]" doesn't count."""
    return len(_NUMBER.findall(text))


def clean_lines(text: str, problems: list[Problem]) -> Iterator[Line]:
    text = _TERMINAL_COLOUR.sub("", text.replace("ï»¿", ""))  # a UTF-8 mark that was read as Latin-1 and saved again
    text = _HTML_ENTITY.sub(lambda entity: html.unescape(entity[0]), text).translate(_LOOKALIKES)
    open_since = None
    for number, whole in enumerate(split_lines(text), 1):
        for line in _without_html(whole):
            line = _without_markdown(line)
            if open_since is None and (mark := _WHOLE_COMMENT.match(line)) and not _SPREADSHEET_ERROR.match(line):
                yield Line(number, line[mark.end() : MAX_LINE_LENGTH], is_comment=True)
                continue
            if open_since is not None or "/*" in line:
                line, is_open = _without_blocks(line, open_since is not None)
                open_since = (open_since or number) if is_open else None
            if line.strip():
                yield Line(number, _without_trailing_comment(line).strip(" "))
    if open_since is not None:
        problems.append(Problem(open_since, "this comment never ends, and hides the rest of the file. Add its */."))


def _without_html(line: str) -> list[str]:
    if "<" not in line and "[" not in line:
        return [line]
    return _HTML_BREAK.split(_HTML_TAG.sub(_keep_breaks, _HTML_CELL_END.sub("\t", line)))


def _keep_breaks(tag: re.Match[str]) -> str:
    return tag[0] if _HTML_BREAK.match(tag[0]) else ""


def _without_markdown(line: str) -> str:
    if prefix := _LINE_PREFIX.match(line, 0, MAX_LINE_LENGTH):
        line = line[prefix.end() :]
    if len(line) <= MAX_LINE_LENGTH and ("`" in line or "~" in line):
        line = _FENCE.sub("", line)
        if (bare := line.strip()).count("`") == 2 and bare[0] == bare[-1] == "`":
            line = bare[1:-1]
    return _MARKDOWN_ESCAPE.sub("", line) if "\\" in line else line


def _without_blocks(line: str, is_open: bool) -> tuple[str, bool]:
    """The line outside /* */, and whether such a comment is open at its end."""
    kept: list[str] = []
    at = 0
    while True:
        if is_open:
            if (end := line.find("*/", at)) < 0:
                return " ".join(kept), True
            at = end + 2
        start = next((found for found in _QUOTED_OR_BLOCK.finditer(line, at) if found[1]), None)
        if start is None or _without_trailing_comment(before := line[at : start.start()]) != before:
            return " ".join([*kept, line[at:]]), False
        kept.append(before)
        at, is_open = start.end(), True


def _without_trailing_comment(line: str) -> str:
    """A trailing comment comes after the numbers. Before them, a # or a bracket is part of the name."""
    if len(line) <= MAX_LINE_LENGTH and _MAY_HAVE_COMMENT.search(line):
        for found in islice(_QUOTED_OR_COMMENT.finditer(line), _MAX_COMMENT_MARKS):
            if not found[1] or _SPREADSHEET_ERROR.match(line, found.start()):
                continue
            before, after = line[: found.start()], line[found.end() :]
            if count_numbers(before) >= 3 or (found[1] in ("#", "//") and count_numbers(after) < 3):
                return before
    return line
