"""Numbers as engines and other tuners read them."""

from decimal import Decimal


def format_number(value: float) -> str:
    """The shortest text that reads back as the same number, with no exponent and no ".0"."""
    if isinstance(value, int):
        return str(int(value))
    text = repr(float(value) + 0.0)  # adding 0.0 turns -0.0 into 0.0
    if "e" in text:
        text = format(Decimal(text), "f")
    return text.removesuffix(".0")


def format_value(value: bool | float | str) -> str:
    """An option's value as UCI spells it."""
    if isinstance(value, bool):
        return str(value).lower()
    return value if isinstance(value, str) else format_number(value)
