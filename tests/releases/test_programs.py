"""Programs that were written against a release keep working.

Each folder holds scripts that passed on the release that it is named for. They use the public API
only, and pin no number that a better automatic fit could change. Never edit one to make it pass.
"""

import runpy
from pathlib import Path

import pytest

PROGRAMS = sorted(Path(__file__).parent.glob("*.*.*/*.py"))


@pytest.mark.slow
@pytest.mark.parametrize("path", PROGRAMS, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_program_of_an_earlier_release_runs(path):
    runpy.run_path(str(path), run_name="__main__")
