"""The package and its metadata state one version."""

import tomllib
from pathlib import Path

import grsframework as grs


def test_the_version_is_the_projects():
    settings = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))
    assert grs.__version__ == settings["project"]["version"]
