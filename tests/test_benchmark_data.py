"""The benchmarks' downloads, against small files of each kind on a server of our own."""

import functools
import http.server
import importlib
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

pytestmark = pytest.mark.filterwarnings("ignore:.*is not the table behind")


@pytest.fixture
def data(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "benchmarks")
    module = importlib.import_module("public_data")
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path / "site")
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(module, "HOST", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setattr(module, "CACHE", tmp_path / "cache")
        yield module
        server.shutdown()


@pytest.fixture
def served(data, tmp_path):
    def place(name):
        path = tmp_path / "site" / (data.CLEAN | data.STUDY)[name].path
        path.parent.mkdir(parents=True, exist_ok=True)
        return path

    return place


def test_a_file_is_fetched_once_and_a_different_table_is_noticed(data, served):
    table = np.arange(30.0).reshape(3, 10)
    np.savetxt(served("energy"), table, delimiter="\t")
    with pytest.warns(UserWarning, match="energy is not the table"):
        data.load("energy")
    served("energy").unlink()
    x, y = data.load("energy")
    assert_allclose(np.column_stack([x, y]), table[:, :9])


def test_a_failed_download_says_what_to_do_and_keeps_nothing(data, tmp_path):
    with pytest.raises(SystemExit, match=r"Cannot download .*yacht.*404.*--data"):
        data.load("yacht")
    assert not (tmp_path / "cache").exists()


def test_the_studys_sets_are_shuffled_with_the_response_last(data, served):
    head = "% @data in a comment\n@attribute ln(V/P) REAL\n@ATTRIBUTE 'a b' { M, F}\n"
    rows = "".join(f"{i}.5e+000, 'M', {-i}\n" for i in range(6))
    served("SpaceGA").write_text(f"{head}@attribute c {{0,1}}\n\n@DATA\n{rows}%\n")
    x, y = data.load("SpaceGA")
    order = np.random.RandomState(42).permutation(6)
    assert x.to_dict("list") == {"a b": ["M"] * 6, "c": (-order).tolist()}
    assert_allclose(y, order + 0.5)


def test_labels_become_text(data, served):
    names = ["instant", "dteday", "season", "holiday", "workingday", "weathersit", "hr", "cnt"]
    pd.DataFrame([range(8), range(1, 9)], columns=names).to_csv(served("BikeSharing"), index=False)
    x, _ = data.load("BikeSharing")
    assert (list(x), list(x.select_dtypes("number"))) == (names[2:-1], ["hr"])


def test_a_galaxy_that_was_not_seen_takes_the_limit(data, served):
    columns = {f"mag_{band}_lsst": [20.0 + i, 20.0] for i, band in enumerate("ugrizy")}
    columns |= {f"mag_err_{band}_lsst": [0.1, 27.0] for band in "ugrizy"}
    columns |= {"mag_u_lsst": [20.0, 99.0], "redshift": [0.1, 0.2]}
    pd.DataFrame(columns).to_parquet(served("photoz"))
    assert_allclose(data.load("photoz")[0], [[23, -1, -1, -1, -1, -1], [20, 7, 0, 0, 0, 0]])


def test_a_folder_takes_the_place_of_downloads(data, tmp_path):
    (tmp_path / "data/record").mkdir(parents=True)
    (tmp_path / "data/record/Pol.csv").write_text("a,y\n1,2\n3,5\n")
    for folder in (tmp_path, tmp_path / "data"):
        assert data.load("Pol", folder)[1].tolist() == [2, 5]
    with pytest.raises(SystemExit, match=r"yacht\.csv is missing"):
        data.load("yacht", tmp_path)
