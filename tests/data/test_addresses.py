"""Data at an https address, from a local server with a certificate made for the test."""

import ssl
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import pytest
import trustme

import epijax
from epijax import InputError
from epijax.data.formats import limits
from epijax.data.sources import download
from epijax.study.data.loading import load_region
from epijax.study.files.file import parse_study
from epijax.study.files.options import Options

BODY = b"date,new_deaths\n2026-03-01,4\n2026-03-02,5\n"


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        status, body, headers = self.server.answers.pop(0) if self.server.answers else (200, BODY, {})
        self.send_response(status)
        for header in ({"Content-Length": str(len(body))} | headers).items():
            self.send_header(*header)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *args):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    authority, context = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.cert_pem.write_to_path(tmp_path / "authority.pem")
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(tmp_path / "authority.pem"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(download, "time", SimpleNamespace(sleep=lambda seconds: None))
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.socket = context.wrap_socket(server.socket, server_side=True)
        server.answers, server.host = [], f"127.0.0.1:{server.server_port}"
        server.url = f"https://user:SECRET@{server.host}/data/a%20b.csv?token=SECRET"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def test_an_address_is_read_afresh_and_its_secrets_are_not_kept(server):
    server.answers += [(503, b"", {}), (200, BODY[:-5], {"Content-Length": str(len(BODY))})]
    study = parse_study(f'model = "sir"\ndata.sources = "{server.url}"', "study.toml")
    dataset = load_region(study, Options())
    assert dataset.table.deaths.tolist() == [4, 9] and list(dataset.hashes) == ["a b.csv"]
    assert server.host in " ".join(dataset.notes) and "SECRET" not in " ".join(dataset.notes)
    server.answers.append((200, BODY + b"2026-03-03,1\n", {}))
    assert epijax.read(server.url).deaths.tolist() == [4, 9, 10]


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        ((404, b"", {}), "HTTP 404"),
        ((200, b"<!DOCTYPE html><p>a table</p>", {}), "a web page"),
        ((200, BODY * 100, {}), "more than 1,000 bytes"),
        ((302, b"", {"Location": "http://HOST/a.csv"}), "without encryption"),
    ],
)
def test_a_bad_answer_names_its_cause(server, monkeypatch, answer, message):
    monkeypatch.setitem(limits.LIMITS, "bytes", 1000)
    server.answers.append((*answer[:2], {key: text.replace("HOST", server.host) for key, text in answer[2].items()}))
    with pytest.raises(InputError, match=message) as refusal:
        epijax.read(server.url)
    assert "SECRET" not in str(refusal.value)


def test_a_certificate_that_is_not_trusted_is_refused(server, tmp_path):
    trustme.CA().cert_pem.write_to_path(tmp_path / "authority.pem")
    with pytest.raises(InputError, match="certificate"):
        epijax.read(server.url)
