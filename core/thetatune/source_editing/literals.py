"""A number or a boolean as a source writes it, and another in the same style."""

import re
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property

_DECIMAL = re.compile(
    r"""(?P<whole> 0 | [1-9] (?:[_']?[0-9])*+ | (?=\.) ) (?P<point> \. (?P<fraction> (?:[_']?[0-9])*+ ) )?
        (?P<exponent> [eE][+-]?[0-9]{1,3} )? (?P<suffix> (?: _?[A-Za-z]\w* )? )""",
    re.VERBOSE,
)
_HEXADECIMAL = re.compile(r"(?P<prefix>0[xX])(?P<whole>[0-9a-fA-F](?:[_']?[0-9a-fA-F])*+)(?P<suffix>(?:_?[iuUlL]\w*)?)")
_FLOAT_SUFFIX = re.compile(r"_?(?:[fFdDmM]|f16|f32|f64)")
_SUFFIX = re.compile(rf"{_FLOAT_SUFFIX.pattern}|_?[iu](?:8|16|32|64|128|size)|[uUlLzZ]{{0,3}}|_[a-z]\w*")
_BOOLEAN = re.compile(r"(?:true|false|True|False|TRUE|FALSE)(?P<suffix>)")
_SIGN = re.compile(r"[-+]?[ \t]*")
_LONGEST = 60  # characters


@dataclass(frozen=True)
class Literal:
    start: int  # of its sign, if it has one
    end: int
    sign: str  # as written, with any space after it
    digits: re.Match[str]

    @classmethod
    def read(cls, start: int, sign: str, text: str) -> "Literal | None":
        """None for what isn't plainly a decimal or hexadecimal number, such as C's octal 010."""
        digits = _HEXADECIMAL.fullmatch(text) or _DECIMAL.fullmatch(text)
        if len(text) > _LONGEST or not (digits and _SUFFIX.fullmatch(digits["suffix"]) and _SIGN.fullmatch(sign)):
            return None
        return cls(start, start + len(sign) + len(text), sign, digits)

    @property
    def text(self) -> str:
        return self.sign + self.digits[0]

    @property
    def suffix(self) -> str:
        return self.digits["suffix"].lstrip("_")

    @cached_property
    def value(self) -> Decimal:
        bare = re.sub("[_']", "", self.digits[0][: self.digits.start("suffix")])
        size = Decimal(int(bare, 16) if self._is_hexadecimal else bare)
        return -size if self.sign.startswith("-") else size

    @property
    def is_float(self) -> bool:
        return self._has_float_digits or _FLOAT_SUFFIX.fullmatch(self.digits["suffix"]) is not None

    @property
    def _is_hexadecimal(self) -> bool:
        return self.digits.re is _HEXADECIMAL

    @property
    def _has_float_digits(self) -> bool:
        return not self._is_hexadecimal and bool(self.digits["point"] or self.digits["exponent"])

    def can_hold(self, value: Decimal) -> bool:
        if value < 0 and re.match("_?[lL]*[uU]", self.digits["suffix"]):
            return False
        return value % 1 == 0 or self.is_float or not (self.digits["suffix"] or self._is_hexadecimal)

    def rewritten(self, value: Decimal) -> str:
        """The value with this literal's base, suffix and digit separators, and at least as many decimals."""
        if value < 0:
            sign = self.sign if self.sign.startswith("-") else "-"
        else:
            sign = self.sign if self.sign.startswith("+") else ""
        old = self.digits["whole"]
        if self._is_hexadecimal:
            digits = format(int(abs(value)), f"0{len(old)}{'x' if old.islower() else 'X'}")
            return f"{sign}{self.digits['prefix']}{digits}{self.digits['suffix']}"
        whole, _, fraction = format(abs(value).normalize(), "f").partition(".")
        if separator := re.search("[_']", old):
            whole = f"{int(whole):,}".replace(",", separator[0])
        if self._has_float_digits:
            fraction = fraction.ljust(len(self.digits["fraction"]) if self.digits["point"] else 1, "0")
        point = "." if fraction or self._has_float_digits else ""
        return f"{sign}{whole}{point}{fraction}{self.digits['suffix']}"


class Boolean(Literal):
    @classmethod
    def read(cls, start: int, sign: str, text: str) -> "Boolean | None":
        word = _BOOLEAN.fullmatch(text)
        return word and cls(start, start + len(text), sign, word)

    @cached_property
    def value(self) -> Decimal:
        return Decimal(self.text.lower() == "true")

    @property
    def is_float(self) -> bool:
        return False

    def can_hold(self, value: Decimal) -> bool:
        return value in (0, 1)

    def rewritten(self, value: Decimal) -> str:
        word = str(bool(value))
        return word.lower() if self.text.islower() else word.upper() if self.text.isupper() else word
