"""A launch as a command for a shell."""

import json
import shlex
from collections.abc import Mapping, Sequence
from typing import Any

from thetatune.parameters import Parameter
from thetatune_server.dashboard.forms.launch_form import parameter_json

_MOST_IN_A_COMMAND = 200  # parameters


def curl_command(url: str, body: Mapping[str, Any], parameters: Sequence[Parameter]) -> str:
    """The shell expands nothing in a quoted here-document, and no line of JSON can end one."""
    route = "tests" if "base" in body else "runs"
    fields = [f"  {json.dumps(name)}: {json.dumps(value, ensure_ascii=False)}" for name, value in body.items()]
    curl = (
        f'curl {shlex.quote(f"{url}/api/v1/{route}")} \\\n  -H "Authorization: Bearer $THETATUNE_TOKEN" \\\n'
        "  -H 'Content-Type: application/json' --data-binary @-"
    )
    command = f"{curl} <<'JSON'"
    if 0 < len(parameters) <= _MOST_IN_A_COMMAND:
        rows = ",\n".join(f"    {parameter_json(parameter)}" for parameter in parameters)
        fields.append(f'  "params": [\n{rows}\n  ]')
    elif route == "runs":
        curl = curl.replace(" \\\n ", "")
        command = f"jq --rawfile params params.txt '.params = $params' <<'JSON' | {curl}"
    return "\n".join([command, "{", ",\n".join(fields), "}", "JSON"])
