"""Takes commands and configurations from the manual, so that the tests run what readers will copy."""

import re
import textwrap

from tests.system import ROOT


def block(page, containing, replacements=None):
    """The one indented block of docs/PAGE.md that has these words, with each example value replaced."""
    blocks = re.findall(r"(?:^    .*\n\n?)+", (ROOT / "docs" / f"{page}.md").read_text(), re.MULTILINE)
    (text,) = (textwrap.dedent(found) for found in blocks if containing in found)
    for example, value in (replacements or {}).items():
        assert example in text
        text = text.replace(example, str(value))
    return text
