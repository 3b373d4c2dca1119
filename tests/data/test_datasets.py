import hashlib
import socket
import subprocess
import sys
import threading
import time
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pandas as pd
import pooch
import pytest
import rdata

from creditkit.data import datasets


@pytest.fixture
def synthetic_content(tmp_path, monkeypatch):
    """A synthetic file in the layout of Altman's, which the package is told to expect."""
    table = pd.DataFrame(
        {"year": [2001.0, 2002.0], "PD": [2.0, 3.0], "defs": [10.0, 20.0], "LGD.mean": [40.0, 60.0]}
    )
    rdata.write_rda(tmp_path / "source", {"credloss": table})
    content = (tmp_path / "source").read_bytes()
    expected = replace(datasets._ALTMAN_DATA_FILE, sha256=hashlib.sha256(content).hexdigest())
    monkeypatch.setattr(datasets, "_ALTMAN_DATA_FILE", expected)
    return content


@pytest.fixture
def server(tmp_path, monkeypatch, synthetic_content):
    """A loopback server in place of the real host, and an empty cache."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            httpd.requests.append(self.path)
            if httpd.stall:
                finished.wait(30)
                return
            self.send_response(httpd.status)
            self.end_headers()
            self.wfile.write(httpd.content)

        def log_message(self, *args):
            pass

    finished = threading.Event()
    httpd = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    httpd.requests, httpd.stall, httpd.status, httpd.content = [], False, 200, synthetic_content
    httpd.cache = tmp_path / "cache"
    threading.Thread(target=httpd.serve_forever, args=(0.01,), daemon=True).start()
    monkeypatch.setattr(datasets, "_DOWNLOAD_BASE_URL", f"http://127.0.0.1:{httpd.server_port}")
    monkeypatch.setattr(pooch, "os_cache", lambda name: httpd.cache)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("CREDITKIT_DATA", raising=False)
    yield httpd
    finished.set()
    httpd.shutdown()
    httpd.server_close()


def get_error_message(directory):
    with pytest.raises(datasets.DataUnavailable) as caught:
        datasets.altman()
    assert "credloss.RData" in str(caught.value) and str(directory) in str(caught.value)
    return str(caught.value)


def test_altman_downloads_and_caches(server, capfd):
    history = datasets.altman()
    assert history.to_dict("list") == {
        "year": [2001, 2002],
        "firms": [500, 667],
        "defaults": [10, 20],
        "lgd": [0.4, 0.6],
    }
    pd.testing.assert_frame_equal(datasets.altman(), history)
    assert server.requests == [f"/{datasets._ALTMAN_DATA_FILE.commit}/data/credloss.RData"]
    assert capfd.readouterr() == ("", "")


def test_altman_discards_wrong_checksum(server):
    server.content = b"<html>Sign in to the campus network</html>"
    assert "wrong checksum" in get_error_message(server.cache)
    assert not list(server.cache.iterdir())


def test_altman_replaces_damaged_cache(server):
    server.cache.mkdir()
    (server.cache / "credloss.RData").write_bytes(b"half a file")
    assert len(datasets.altman()) == 2


def test_altman_reports_http_status(server):
    server.status = 404
    assert "404" in get_error_message(server.cache)


def test_altman_reports_refused_connection(server, monkeypatch):
    with socket.socket() as closed_socket:
        closed_socket.bind(("127.0.0.1", 0))
        monkeypatch.setattr(
            datasets, "_DOWNLOAD_BASE_URL", f"http://127.0.0.1:{closed_socket.getsockname()[1]}"
        )
        monkeypatch.setattr(datasets, "_DOWNLOAD_TIMEOUT_SECONDS", 5.0)
        assert "CREDITKIT_DATA" in get_error_message(server.cache)


def test_altman_times_out(server, monkeypatch):
    server.stall = True
    monkeypatch.setattr(datasets, "_DOWNLOAD_TIMEOUT_SECONDS", 0.3)
    start = time.monotonic()
    message = get_error_message(server.cache)
    assert "cannot be reached" in message
    assert time.monotonic() - start < 25  # the server would hold on for 30


def test_altman_reports_unwritable_cache(server):
    server.cache.write_text("a file where the directory should be")
    assert "cannot be saved" in get_error_message(server.cache)


def test_altman_reads_named_directory(server, tmp_path, monkeypatch, synthetic_content):
    monkeypatch.setenv("CREDITKIT_DATA", str(tmp_path))
    assert "is missing" in get_error_message(tmp_path)
    (tmp_path / "credloss.RData").write_bytes(b"something else")
    assert "damaged" in get_error_message(tmp_path)
    assert (tmp_path / "credloss.RData").read_bytes() == b"something else"
    (tmp_path / "credloss.RData").write_bytes(synthetic_content)
    assert len(datasets.altman()) == 2
    assert server.requests == []


def test_at_hand_downloads_nothing(server):
    assert not datasets.at_hand()
    assert server.requests == []


def test_altman_matches_published_table(shared_data, monkeypatch):
    monkeypatch.setenv("CREDITKIT_DATA", str(shared_data))
    assert datasets.at_hand()
    history, table = datasets.altman(), pd.read_csv(shared_data / "altman_1982_2005.csv")
    assert list(history) == ["year", "firms", "defaults", "lgd"]
    assert history.year.tolist() == list(range(1982, 2006))
    assert history.defaults.tolist() == table.n_defaults.tolist()
    np.testing.assert_allclose(history.defaults / history.firms, table.default_rate_pct / 100, 1e-3)
    assert np.average(history.lgd, weights=history.defaults) == pytest.approx(0.6468, abs=5e-5)


def test_sp_defaults_matches_published_table(shared_data, monkeypatch):
    monkeypatch.setenv("CREDITKIT_DATA", str(shared_data))
    history = datasets.sp_defaults()
    table = pd.read_csv(shared_data / "sp_defaults_1981_2000.csv")
    assert history.drop(columns="lgd").values.tolist() == table.values.tolist()
    assert history.grade.cat.categories.tolist() == ["A", "BBB", "BB", "B", "CCC"]
    assert history.lgd.isna().all()


def test_fdic_needs_no_download(server):
    banks = datasets.fdic().set_index("year")
    assert banks.index.tolist() == list(range(1991, 2022))
    assert banks.loc[2008:2010, "defaults"].tolist() == [25, 140, 157]
    assert banks["lgd"].isna().equals(banks["defaults"] == 0)
    assert server.requests == []


def test_fed_scenarios_continue_history(server):
    history, scenarios = datasets.fed_history(), datasets.fed_scenarios()
    assert list(history) == ["quarter", "real_gdp_growth", "unemployment", "business_charge_off"]
    assert list(scenarios) == ["scenario", "quarter", "real_gdp_growth", "unemployment"]
    for name in ("baseline", "severely adverse"):
        quarters = [*history.quarter, *scenarios.quarter[scenarios.scenario == name]]
        assert quarters == list(pd.period_range("1984Q1", "2029Q1", freq="Q").astype(str))
    assert history.dropna().quarter.iloc[[0, -1]].tolist() == ["1985Q1", "2023Q2"]
    assert history.set_index("quarter").loc["2020Q2"].tolist() == [-0.28, 0.13, 0.0059]
    assert server.requests == []


def test_datasets_without_optional_modules(tmp_path):
    script = """
import sys
sys.modules.update(dict.fromkeys(["lzma", "_lzma", "rdata", "pooch"]))
from creditkit.data import datasets
print(len(datasets.fdic()), len(datasets.fed_history()), datasets.at_hand())
try:
    datasets.altman()
except datasets.DataUnavailable as reason:
    print(reason)
"""
    output = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert output.startswith("31 168 False") and "need the module rdata" in output
