"""Format users' own text for use in a message."""

from collections.abc import Sequence

from thetatune.parameters import UNPRINTABLE


def quoted(text: str, limit: int = 100) -> str:
    """The text in quotes, on one line, and cut at `limit` characters."""
    shown = UNPRINTABLE.sub("?", text[:limit].replace("\t", " "))
    return f'"{shown}…"' if len(text) > limit else f'"{shown}"'


def list_problems(problems: Sequence[str], limit: int = 10) -> str:
    """The first few problems, one on each line, and how many more there are."""
    rest = [f"…and {len(problems) - limit:,} more."] if len(problems) > limit else []
    return "\n".join([*problems[:limit], *rest])


def list_names(names: Sequence[str], limit: int = 5) -> str:
    """The first few names, and how many more there are."""
    shown = ", ".join(map(quoted, names[:limit]))
    return f"{shown} and {len(names) - limit:,} more" if len(names) > limit else shown
