"""The demo, from the data to the saved figure."""

import runpy
from pathlib import Path

import pytest


@pytest.mark.slow
def test_the_demo_forecasts_well_and_saves_its_figure(tmp_path, capsys):
    """On the unseen year the model beats NW, and its 90% intervals are about right."""
    pytest.importorskip("vega_datasets")
    image = pytest.importorskip("matplotlib.image")
    figure = tmp_path / "new" / "demo.png"
    runpy.run_path(Path(__file__).parents[1] / "examples/demo.py")["main"](
        ["--figure", str(figure)]
    )
    lines = [line.split() for line in capsys.readouterr().out.splitlines() if line.strip()]
    rows = {name: cells for name, *cells in lines}
    assert all(float(rows["GRS"][score]) < float(rows["NW"][score]) for score in range(3))
    assert 85 < float(rows["GRS"][4].rstrip("%")) < 95
    assert image.imread(figure).std() > 0
