"""The launch form's fields that only a tune has."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from thetatune.formats.exports import export
from thetatune.formats.params import ParamFileError, read_params
from thetatune.parameters import Parameter
from thetatune_server.dashboard.forms.form import Form
from thetatune_server.dashboard.forms.launch_form import parameter_json
from thetatune_server.errors import Invalid


def tune_fields(form: Form) -> dict[str, Any]:
    verify = {"match": "verify", "sprt": "sprt_pairs"}.get(form["check"])
    return {
        "pairs": form.count("pairs"),
        "algorithm": form.text("algorithm"),
        "verify": verify and form.count(verify),
        "A": _stability(form),
        **{name: form.number(name) for name in ("alpha", "gamma", "check_share")},
    }


def _stability(form: Form) -> int | float | str | None:
    """A, in pairs."""
    if (ratio := form.number("a_ratio")) is None:
        return form.number("A")
    if form.text("A"):
        raise Invalid("give A or its ratio, not both.", field="a_ratio")
    if isinstance(ratio, str) or not 0 <= ratio <= 1:
        raise Invalid("give a share of the pairs from 0 to 1, such as 0.1.", field="a_ratio")
    pairs = form.count("pairs")
    return round(ratio * pairs, 6) if isinstance(pairs, int) else None


def parameter_file(parameters: Sequence[Parameter]) -> str:
    """OpenBench's lines are the easiest to edit, but can't hold every name."""
    lines = export("openbench", parameters, [parameter.start for parameter in parameters]).text
    with suppress(ParamFileError):
        if read_params(lines).parameters == list(parameters):
            return lines
    rows = ",\n".join(map(parameter_json, parameters))
    return f'{{"params": [\n{rows}\n]}}'
