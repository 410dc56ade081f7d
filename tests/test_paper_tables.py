"""The script for the paper's tables, against the paper's recurrence written out."""

import json
import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import grsframework as grs
from grsframework.baselines import kernel_grid
from grsframework.simulators import Beta

tables = SimpleNamespace(**runpy.run_path(Path(__file__).parents[1] / "examples/paper_tables.py"))


def descend(kernel, x, y, u, x_new, y_new, steps, line_search):
    """Yield f on x_new × u and at (x_new, y_new) after each step of f - 2δ(L̂f - b̂), from f = 1."""
    kx, ky, n = kernel.kx, kernel.ky, len(x)
    k_x, k_u, k_new = kx(x, x), ky(u, u), kx(x_new, x)

    def smooth(values):
        return k_x @ values @ k_u / values.size

    f, on_grid, at_data = np.ones((n, len(u))), np.ones((len(x_new), len(u))), np.ones(len(x_new))
    for _ in range(steps):
        gradient = smooth(f) - k_x @ ky(y, u) / n
        delta = 1 / kernel.bound
        if line_search:
            delta = np.sum(gradient**2) / (2 * np.sum(smooth(gradient) * gradient))
        new = [k_new @ (f @ ky(u, v) / f.size - ky(y, v) / n) for v in (u, y_new)]
        on_grid, at_data = on_grid - 2 * delta * new[0], at_data - 2 * delta * np.diag(new[1])
        f = f - 2 * delta * gradient
        yield on_grid, at_data


def test_the_grs_columns_follow_the_papers_procedure():
    """Both columns are the iterate with the least validation loss, with the paper's steps."""
    train, validation = Beta(2).sample(60, seed=0), Beta(2).sample(60, seed=1)
    kernels, u = kernel_grid(*train, levels=1), (np.arange(50) + 0.5) / 50
    fits = tables.fit_all(train, validation, grs.Uniform(0, 1), kernels)
    for name, steps in [("line_search", 10), ("fixed_step", 40)]:
        runs = (descend(k, *train, u, *validation, steps, name == "line_search") for k in kernels)
        iterates = [iterate for run in runs for iterate in run]
        expected, _ = min(iterates, key=lambda f: np.mean(f[0] ** 2) - 2 * np.mean(f[1]))
        np.testing.assert_allclose(fits[name].grid(validation[0], u), expected, atol=1e-7)


def test_the_command_writes_its_table_and_skips_insurance(tmp_path, capsys):
    """Without the data the last table is skipped aloud; the rest beat a uniform guess."""
    out = tmp_path / "tables.json"
    tables.main(["--replications", "1", "--only", "cir", "insurance", "--json", str(out)])
    assert "Skipping the insurance table" in capsys.readouterr().err
    (name, row), *others = json.loads(out.read_text()).items()
    assert (name, others, list(row)) == ("cir", [], ["line_search", "fixed_step", "nw", "kmd"])
    # A normal density with the rate's monthly deviation, 0.007, is 120 away from the uniform.
    assert all(0 < cell["mean"] < 100 and cell["sd"] == 0 for cell in row.values())


def test_insurance_is_read_by_column_name(tmp_path, capsys):
    """The paper's five covariates are taken and the region is not; a wrong file is refused."""
    path = tmp_path / "insurance.csv"
    header = "charges,region,smoker,children,bmi,sex,age\n"
    path.write_text(header + "900.5,north,yes,2,25.5,female,40\n" * 300)
    x, y = tables.read_insurance(path)
    assert (x[0].tolist(), y[0]) == ([40, 0, 25.5, 2, 1], 900.5)
    path.write_text("a,b\n1,2\n")
    with pytest.raises(SystemExit):
        tables.main(["--insurance", str(path)])
    assert "the columns age, sex" in capsys.readouterr().err


def test_the_other_readings_are_what_they_say():
    """One lag matters, by a half; and the estimators use the points that were placed."""
    x, y = tables.OneLag(3).sample(20_000, 0)
    np.testing.assert_allclose(np.linalg.lstsq(x, y, rcond=None)[0], [0.5, 0, 0], atol=0.03)
    np.testing.assert_allclose(tables.OneLag(3).given(x).mean(), x[:, 0] / 2)
    ends = tables.Placed(grs.Uniform(0, 2), np.linspace(0, 1, 50))
    nodes = grs.ConditionalDensity(ends, nodes=50).sampling(x[:5], y[:5]).u
    np.testing.assert_allclose(nodes[:, 0], np.linspace(0, 2, 50))
