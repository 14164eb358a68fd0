"""Print each of the product's requirements pinned to its lower bound, as a pip requirements file."""

import re
import sys
import tomllib
from pathlib import Path

EXTRAS_FOR_DEVELOPERS = {"bench", "dev"}

project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text(encoding="utf-8"))["project"]
extras = [names for extra, names in project["optional-dependencies"].items() if extra not in EXTRAS_FOR_DEVELOPERS]
for requirements in (project["dependencies"], *extras):
    for requirement in requirements:
        if ">=" not in requirement:
            sys.exit(f"pyproject.toml: {requirement} has no lower bound. Add one with >=.")
        print(re.sub(r">=([^;,]+)[^;]*", r"==\1", requirement))
