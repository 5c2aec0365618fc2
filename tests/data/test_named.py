"""Named sources and downloads, against a local server of synthetic data."""

import hashlib
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from epijax._errors import InputError
from epijax._progress import listening
from epijax.data import available, load, named
from epijax.data.download import Pin

BODY = b"date,region,deaths\n2020-03-01,A,4\n"
SHA256 = hashlib.sha256(BODY).hexdigest()


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests += 1
        if self.server.body is None:
            return  # hang up without an answer
        self.send_response(self.server.status)
        self.send_header("Content-Length", str(len(BODY)))
        self.end_headers()
        self.wfile.write(self.server.body)

    def log_message(self, *args):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.body, server.status, server.requests = BODY, 200, 0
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
