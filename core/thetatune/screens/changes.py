"""A screen's changes as a whole: which are rivals, and which values each side gets."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from thetatune.arrays import Integers, Mask
from thetatune.formats.numbers import format_value
from thetatune.formats.quoting import quoted
from thetatune.parameters import name_key
from thetatune.protocol.game_settings import OptionValue
from thetatune.protocol.screens import MAX_OPTIONS, Change

_RULES = ("uci_variant", "uci_chess960")


class ChangeProblem(NamedTuple):
    change: int  # its place in the list
    option: str | None
    message: str


def change_problems(changes: Sequence[Change]) -> Iterator[ChangeProblem]:
    """What keeps these changes from being screened together."""
    names: set[str] = set()
    first_off: dict[str, tuple[Change, str]] = {}
    for place, change in enumerate(changes):
        name = quoted(change.name)
        off, on = (
            {name_key(key): format_value(held) for key, held in side.items()} for side in (change.off, change.on)
        )
        if name_key(change.name) in names:
            yield ChangeProblem(place, None, f"the name {name} is repeated. Give each change its own.")
        elif off.keys() != on.keys() or not len(change.off) == len(change.on) == len(on):
            yield ChangeProblem(place, None, f"{name} must give each of its options one off value and one on value.")
        elif off == on:
            yield ChangeProblem(place, None, f"{name} is the same on as off, so it changes nothing.")
        names.add(name_key(change.name))
        for option in change.off:
            rival, value = first_off.setdefault(key := name_key(option), (change, off[key]))
            if key in _RULES:
                yield ChangeProblem(place, option, f"{quoted(option)} sets the rules, which both sides must share.")
            elif value != off[key]:
                values = f"{quoted(off[key])} in {name}, but {quoted(value)} in {quoted(rival.name)}"
                yield ChangeProblem(place, option, f"the off value of {quoted(option)} is {values}. Make them agree.")
        if len(first_off) > MAX_OPTIONS:
            yield ChangeProblem(place, None, f"a screen's changes may set up to {MAX_OPTIONS:,} options in all.")
            return


class ChangeSet:
    """Changes that have no `change_problems`. A side is given as each option's place among its `values`; off is 0."""

    def __init__(self, changes: Sequence[Change]) -> None:
        self.changes, self.names = list(changes), [change.name for change in changes]
        options: dict[str, tuple[str, list[OptionValue]]] = {}
        for change in changes:
            for name, off in change.off.items():
                options.setdefault(name_key(name), (name, [off]))
        self.values = dict(options.values())  # by option
        columns = {key: column for column, key in enumerate(options)}
        self._places = np.zeros((len(changes), len(options)), np.float32)
        sets = np.zeros_like(self._places)
        for row, change in enumerate(changes):
            for name, on in change.on.items():
                key = name_key(name)
                self._places[row, columns[key]], sets[row, columns[key]] = len(options[key][1]), 1
                options[key][1].append(on)
        self.rivals: Mask = (sets @ sets.T > 0) & ~np.eye(len(changes), dtype=np.bool_)
        self._contested = np.flatnonzero(self.rivals.any(axis=1))
        self._all_values = np.array([value for values in self.values.values() for value in values], dtype=object)
        self._offsets = np.cumsum([0, *map(len, self.values.values())])[:-1]
        self._groups = lru_cache(16)(self._find_groups)

    def __len__(self) -> int:
        return len(self.changes)

    def named(self, chosen: Mask) -> list[str]:
        return [self.names[place] for place in np.flatnonzero(chosen)]

    def places(self, on: Mask) -> Integers:
        """The side that has these changes on, or one for each row. No two of them may be rivals."""
        places: Integers = (on @ self._places).astype(np.int64)
        return places

    def values_at(self, places: Integers) -> list[Any]:
        values: list[Any] = self._all_values[places + self._offsets].tolist()
        return values

    def rivals_of(self, chosen: Mask) -> Mask:
        """For each row, the changes that are rivals of any that it has."""
        found = np.zeros_like(chosen)
        contested = self._contested
        found[..., contested] = (
            chosen[..., contested] @ self.rivals[np.ix_(contested, contested)].astype(np.float32) > 0
        )
        return found

    def groups(self, among: Mask) -> list[Integers]:
        """The sets of two or more of these changes that rivalry links, directly or through others of them."""
        return self._groups(among.tobytes())

    def _find_groups(self, among: bytes) -> list[Integers]:
        left, groups = np.frombuffer(among, np.bool_).copy(), []
        for first in self._contested:
            group = reached = left & (np.arange(len(self)) == first)
            while reached.any():
                left &= ~reached
                reached = left & self.rivals[reached].any(axis=0)
                group = group | reached
            if group.sum() > 1:
                groups.append(np.flatnonzero(group))
        return groups
