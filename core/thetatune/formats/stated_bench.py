"""Reads the bench that a commit's message states."""

import re

_COUNT = r"[0-9]{1,3}(?:[,._' \xa0\u202f][0-9]{3}){1,4}|[0-9]{1,15}"
_BENCH = re.compile(
    rf"\b(?P<word>bench(?:mark)?|nodes)[ \t:=|*`]{{1,12}}(?:(?:{_COUNT}) ?(?:->|=>|→) ?)?"
    rf"(?P<count>{_COUNT})(?![\w%/]|[,._' ][0-9]|\s*(?:nps|n/s|nodes ?(?:/|per )|ms|seconds)\b)",
    re.IGNORECASE,
)
_DECORATION = " \t*-=#`[]()."
_REMARK = re.compile(r"(?: nodes)?\s*(?:\(.*)?", re.IGNORECASE)  # as in "Bench: 4123356 (unchanged)"
_IN_A_SENTENCE = 1000  # a smaller number there is more likely a depth


def bench_in(message: str) -> int | None:
    """The node count in a commit's message, as in `Bench: 4,123,356`. Of two that are stated alike, the last counts.

    A line of its own beats a mention in a sentence. `Nodes: N` counts only on a line of its own and if there is no
    `Bench`, since it often states a test's limit. `Nodes searched` is the pasted output of a perft or of some other
    search, and never counts. Nor does `Nodes` in a message that speaks of a perft.
    """
    found: dict[tuple[bool, bool], int] = {}
    has_perft = "perft" in message.lower()
    for line in message.splitlines():
        line = line.strip(_DECORATION)
        for match in _BENCH.finditer(line):
            count = int(re.sub(r"\D", "", match["count"]))
            alone = match.start() == 0 and _REMARK.fullmatch(line[match.end() :].lstrip("*`")) is not None
            is_bench = match["word"].lower().startswith("bench")
            if count and ((alone or count >= _IN_A_SENTENCE) if is_bench else (alone and not has_perft)):
                found[is_bench, alone] = count
    return found[max(found)] if found else None
