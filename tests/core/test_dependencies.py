import tomllib
from importlib.metadata import version
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.version import Version

PROJECT = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text(encoding="utf-8"))["project"]


@pytest.mark.parametrize("name", ["landlockpy", "rsshogi"])
def test_a_young_library_is_held_to_the_minor_version_that_was_tested(name):
    declared = map(Requirement, [*PROJECT["dependencies"], *PROJECT["optional-dependencies"]["games"]])
    allowed = next(requirement.specifier for requirement in declared if requirement.name == name)
    pytest.importorskip(name)
    tested = Version(version(name))
    assert tested in allowed and f"{tested.major}.{tested.minor + 1}" not in allowed
