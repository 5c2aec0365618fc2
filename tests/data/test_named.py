"""Named sources and downloads, against a local server of synthetic data."""

import hashlib
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import pytest

from epijax._errors import InputError
from epijax._progress import listening
from epijax.data import available, load
from epijax.data.sources import download, named
from epijax.data.sources.download import Pin

BODY = b"date,region,deaths\n2020-03-01,A,4\n"
SHA256 = hashlib.sha256(BODY).hexdigest()


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests += 1
        fault = self.server.faults.pop(0) if self.server.faults else {}
        status, body = fault.get("status", self.server.status), fault.get("body", self.server.body)
        if "silent" in fault:
            self.rfile.read()  # until the client gives up
        if body is None or "silent" in fault:
            return  # hang up without an answer
        self.send_response(status)
        for header in fault.get("headers", {"Content-Length": str(len(BODY))}).items():
            self.send_header(*header)
        self.end_headers()
        self.wfile.write(body)
        if "stalls" in fault:
            self.rfile.read()

    def log_message(self, *args):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.body, server.status, server.requests = BODY, 200, 0
        server.faults, server.pauses = [], []
        monkeypatch.setattr(download, "time", SimpleNamespace(sleep=server.pauses.append), raising=False)
        server.url = f"http://127.0.0.1:{server.server_port}/a.csv"
        server.cached = tmp_path / "cache/data/sample/a.csv"
        sources = {
            "sample": (named.NamedFile("sample/a.csv", Pin(server.url, SHA256)),),
            "local": (named.NamedFile("local/b.csv"),),
        }
        monkeypatch.setattr(named, "SOURCES", sources)
        monkeypatch.setenv("EPIJAX_CACHE", str(tmp_path / "cache"))
        monkeypatch.setenv("EPIJAX_DATA", str(tmp_path / "own"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def put(path, content):
    path.parent.mkdir(parents=True)
    path.write_bytes(content)


def test_a_download_shows_progress_and_is_cached(server):
    totals, amounts = [], []

    @contextmanager
    def listener(description, total):
        totals.append(total)
        yield amounts.append

    with listening(listener):
        assert load(["sample"]).hashes == {"a.csv": SHA256}
        assert load(["sample"]).table.deaths.tolist() == [4]
    assert server.requests == 1
    assert totals == [sum(amounts)] == [len(BODY)]


@pytest.mark.parametrize(
    ("body", "status"),
    [(BODY[:10], 200), (BODY.replace(b"4", b"5"), 200), (BODY, 404), (None, 200)],
    ids=["interrupted", "corrupt", "not found", "no answer"],
)
def test_a_failed_download_leaves_nothing_and_says_what_to_do(server, body, status):
    server.body, server.status = body, status
    with pytest.raises(InputError) as error:
        load(["sample"])
    assert f"Get {server.url} and save it as {server.cached}" in str(error.value)
    assert not list(server.cached.parent.glob("*"))


PASSING = {
    "closed connection": {"body": None},
    "cut short": {"body": BODY[:10]},
    "cut short, of no stated length": {"body": BODY[:10], "headers": {}},
    "no answer": {"silent": True},
    "stalled": {"body": BODY[:10], "stalls": True},
    **{f"HTTP {status}": {"status": status} for status in (408, 429, 500, 503)},
}


@pytest.mark.parametrize("fault", PASSING)
def test_a_passing_fault_is_tried_again(server, monkeypatch, fault):
    if fault in ("no answer", "stalled"):
        monkeypatch.setattr(download, "_TIMEOUT_SECONDS", 0.3)
    server.faults = [PASSING[fault]]
    assert load(["sample"]).hashes == {"a.csv": SHA256}
    assert list(server.cached.parent.iterdir()) == [server.cached]


@pytest.mark.parametrize(
    ("fault", "requests", "cause"),
    [
        ({"status": 404}, 1, "(HTTP 404 Not Found)"),
        ({"status": 403}, 1, "(HTTP 403 Forbidden)"),
        ({"status": 503}, 4, "in 4 tries (HTTP 503 Service Unavailable)"),
        ({"status": 429, "headers": {"Retry-After": "3600"}}, 1, "(HTTP 429 Too Many Requests)"),
        ({"body": None}, 4, "closed connection"),
        ({"body": BODY[:10]}, 4, "cut short"),
        ({"body": BODY.replace(b"4", b"5")}, 1, "pinned SHA-256"),
    ],
)
def test_tries_are_few_and_ever_further_apart_and_the_cause_is_told(server, fault, requests, cause):
    server.faults = [fault] * 10
    with pytest.raises(InputError) as error:
        load(["sample"])
    assert cause in str(error.value)
    assert server.requests == requests == len(server.pauses) + 1
    assert server.pauses == sorted(set(server.pauses))


def test_a_server_gets_the_pause_that_it_asks_for(server):
    server.faults = [{"status": 429, "headers": {"Retry-After": "7"}}]
    assert load(["sample"]).hashes == {"a.csv": SHA256}
    assert server.pauses == [7]


def test_a_cache_that_cannot_be_written_is_not_tried_again(server):
    put(server.cached.parent, b"a file where the folder should be")
    with pytest.raises(InputError, match=r"Could not download a\.csv \("):
        load(["sample"])
    assert server.pauses == []


def test_a_damaged_cache_is_replaced(server):
    put(server.cached, b"damaged")
    assert load(["sample"]).hashes == {"a.csv": SHA256}


def test_the_users_folder_goes_first(server, tmp_path):
    put(tmp_path / "own/sample/a.csv", BODY.replace(b"4", b"5"))
    data = load(["sample"])
    assert (data.table.deaths.tolist(), server.requests) == ([5], 0)
    assert any("differs from the pinned file" in note for note in data.notes)


def test_a_source_without_an_address_must_be_on_disk(server, tmp_path):
    assert [available(name) for name in ("sample", "local", "other")] == [True, False, False]
    with pytest.raises(InputError, match="Set EPIJAX_DATA"):
        load(["local"])
    with pytest.raises(InputError, match="Did you mean 'local'"):
        load(["locl"])
    put(tmp_path / "own/local/b.csv", BODY)
    assert available("local")
