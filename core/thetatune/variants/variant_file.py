"""A user's own variant, from a file in the form of Fairy-Stockfish's variants.ini."""

import difflib
import re
from collections.abc import Collection
from dataclasses import dataclass, field
from hashlib import sha256

from thetatune.errors import ThetatuneError
from thetatune.variants.base import USUAL_QUIET_PLIES, BadPosition, variant_key
from thetatune.variants.fairy import Fairy, load_variants
from thetatune.variants.rule_names import RULE_NAMES

MAX_FILE_LENGTH = 2**20
OWN_MARK = "@"  # in a `unique_name`, it stands between the name and a hash of the definition
_MAX_DEFINITION_LENGTH = 10_000  # every lease holds it
_NAME = r"[A-Za-z0-9][A-Za-z0-9_.+\-]{0,99}"
_HEADING = re.compile(rf"\[({_NAME})(?::({_NAME}))?\]")
_RULE = re.compile(r"([a-z][A-Za-z0-9]*)\s*=\s*([ -~]*)")
_COMMENT = re.compile(r"(?:^|(?<=[\s\]]))[#;].*")
# By the last word of a rule's name. pyffish crashes on a rank that no board has, and takes a misspelt result for a win.
_VALUES = {
    "Rank": ("[1-9]|10", "a rank from 1 to 10"),
    "File": ("[1-9a-l]|1[0-2]", "a file from a to l"),
    "Value": ("win|loss|draw|none", "win, loss, draw or none"),
}


@dataclass
class _Section:
    name: str
    template: str | None  # the variant whose rules it amends
    lines: list[tuple[int, str]] = field(default_factory=list)  # with their numbers

    @property
    def rules(self) -> dict[str, str]:
        """Lines are checked only here, so that a mistake in another variant of the file stops nothing."""
        rules = {}
        for number, line in self.lines:
            if not (found := _RULE.fullmatch(line)):
                raise _mistake(number, f"{line[:100]!r} is no rule. Write it like stalemateValue = loss, in ASCII.")
            key, value = found.groups()
            for word, (pattern, wanted) in _VALUES.items():
                if key.endswith(word) and not re.fullmatch(pattern, value):
                    raise _mistake(number, f"{key} is {value[:100]!r}. Give {wanted}.")
            rules[key] = value
        return rules


class OwnVariant(Fairy):
    """Creating one only reads the text. pyffish is given it when the rules are first needed."""

    def __init__(self, name: str, text: str, built_in: Collection[str]) -> None:
        self._sections = _lineage(name, _read_sections(text), built_in)
        super().__init__(self._sections[-1].name)
        self.definition = self._written()
        if len(self.definition) > _MAX_DEFINITION_LENGTH:
            raise ThetatuneError(f"The rules of {self.name} may have up to {_MAX_DEFINITION_LENGTH:,} characters.")
        self._suffix = OWN_MARK + sha256(self.definition.encode()).hexdigest()[:12]
        self._for_pyffish = self._written(self._suffix)
        moves = re.findall(r"^nMoveRule = ([0-9]{1,6})", self.definition, re.MULTILINE)
        self._own_quiet_plies = 2 * int(moves[-1]) if moves else None

    @property
    def unique_name(self) -> str:
        return self.name + self._suffix

    @property
    def stated_quiet_plies(self) -> int:
        return self.quiet_plies or self._own_quiet_plies or USUAL_QUIET_PLIES

    @property
    def launch_notes(self) -> list[str]:
        """An unknown rule isn't refused, since a later pyffish may have it."""
        notes = []
        for name in dict.fromkeys(name for section in self._sections for name in section.rules):
            if name not in RULE_NAMES:
                guess = "".join(f" Did you mean {close}?" for close in difflib.get_close_matches(name, RULE_NAMES, 1))
                notes.append(f"The variant file sets {name[:100]}, which is no known rule, and may be ignored.{guess}")
        return notes

    def validate(self) -> None:
        try:
            self.read_opening("startpos")
        except BadPosition:
            raise ThetatuneError(f"The startFen of {self.name} doesn't fit its board and its pieces.") from None

    def _load(self) -> str:
        """pyffish keeps a name for the life of the process, so each definition gets names of its own."""
        load_variants(self._for_pyffish)
        return self.unique_name

    def _written(self, suffix: str = "") -> str:
        lines, template = [], self._sections[0].template
        for section in self._sections:
            lines.append(f"[{section.name}{suffix}{f':{template}' if template else ''}]")
            lines += [f"{key} = {value}" for key, value in section.rules.items()]
            template = section.name + suffix
        return "".join(f"{line}\n" for line in lines)


def defines(text: str, name: str) -> bool:
    return name in _read_sections(text)


def _read_sections(text: str) -> dict[str, _Section]:
    sections: dict[str, _Section] = {}
    section = _Section("", None)  # as in Fairy-Stockfish, what stands before the first heading doesn't count
    lines = (_COMMENT.sub("", line).strip() for line in text.removeprefix("\ufeff").splitlines())
    for number, line in enumerate(lines, start=1):
        if line.startswith("["):
            if not (found := _HEADING.fullmatch(line)):
                raise _mistake(number, f"{line[:100]!r} is no heading. Write [NAME] or [NAME:TEMPLATE].")
            section = _Section(found[1], found[2])
            sections.setdefault(section.name, section)  # nor does a second variant of one name
        elif line:
            section.lines.append((number, line))
    return sections


def _lineage(name: str, sections: dict[str, _Section], built_in: Collection[str]) -> list[_Section]:
    """The variant's section, after those of its templates."""
    spelled = (section for section in sections.values() if variant_key(section.name) == variant_key(name))
    if (section := sections.get(name) or next(spelled, None)) is None:
        close = difflib.get_close_matches(name[:100], sections, 3, 0)
        advice = f"Give --variant one of its own, such as {' or '.join(close)}." if close else "It has no [NAME] line."
        raise ThetatuneError(f"The variant file doesn't define {name[:100]!r}. {advice}")
    order = {name: place for place, name in enumerate(sections)}
    lineage = [section]
    while True:
        if section.name in built_in:
            problem = f"Fairy-Stockfish has {section.name} built in, and would ignore the variant file's"
            raise ThetatuneError(f"{problem}. Give yours another name.")
        if section.template is None or (section.template in built_in and section.template not in sections):
            return lineage[::-1]
        if order.get(section.template, len(order)) >= order[section.name]:
            problem = f"{section.name} builds on {section.template}"
            raise ThetatuneError(f"{problem}, which is neither built in nor defined above it in the variant file.")
        lineage.append(section := sections[section.template])


def _mistake(line: int, message: str) -> ThetatuneError:
    return ThetatuneError(f"The variant file, line {line}: {message}")
