"""Every request here goes to the viewer that the test has started on loopback."""

import json
import socket
from pathlib import Path
from queue import SimpleQueue
from urllib.parse import urlsplit
from urllib.request import url2pathname

import psutil
import pytest

import sleeplake as sl
from sleeplake.cli import main
from tests.examples import snapshot
from tests.viewer.helpers import Client

JSON = {"Content-Type": "application/json"}
START = json.dumps({"recording": "s01", "scorer": "anna"})


@pytest.fixture
def unchanged(lake):
    before = snapshot(Path(lake.path) / "recordings")
    yield
    after = snapshot(Path(lake.path) / "recordings")
    assert after == before


def test_it_listens_on_loopback_alone_and_stops(lake):
    def listening():
        found = psutil.Process().net_connections()
        return [c.laddr.ip for c in found if c.status == "LISTEN" and c.laddr.port == viewer.port]

    with lake.view(browser=False) as viewer, lake.view(browser=False) as second:
        assert listening() == ["127.0.0.1"]
        assert Client(viewer.url).root != Client(second.url).root
        assert len(Client(viewer.url).root) > 32
        with pytest.raises(sl.SleeplakeError, match=f"Cannot listen on port {viewer.port}"):
            lake.view(port=viewer.port, browser=False)
    assert listening() == []


def test_every_request_needs_the_token(client, unchanged):
    for root in ("/", "/wrong/", client.root[:-2] + "/", client.root[:-1] + "x/", "/%C3%A9/"):
        for name in ("", "main.js", "cohort"):
            assert client.request("GET", root + name).status == 403
        assert client.request("POST", root + "start", START, JSON).status == 403
    assert client.request("GET", client.root).status == 200
    assert client.request("GET", client.root[:-1]).headers["Location"] == client.root


def test_other_hosts_and_origins_are_refused(client, unchanged):
    strangers = [
        {"Host": "other.example"},
        {"Host": f"127.0.0.1.other.example:{client.port}"},
        {"Origin": "http://other.example"},
        {"Origin": f"http://127.0.0.1:{client.port + 1}"},
        {"Origin": "null"},
    ]
    for headers in strangers:
        assert client.request("GET", client.root + "cohort", None, headers).status == 403
        assert client.request("POST", client.root + "start", START, JSON | headers).status == 403
    tunnelled = {"Host": "localhost:9000", "Origin": "http://localhost:9000"}
    assert client.request("GET", client.root + "cohort", None, tunnelled).status == 200


def test_it_serves_its_own_files_alone(client, lake):
    for name in ("../server.py", "%2e%2e/server.py", "static/main.js", f"{lake.path}/lake.json"):
        assert client.request("GET", client.root + name).status == 404
    for id in ("..", "../recordings/s01", lake.path):
        assert "Unknown recording" in client.get("night", recording=id).fields["error"]
    headers = client.request("GET", client.root).headers
    assert "default-src 'none'" in headers["Content-Security-Policy"]


def test_an_edit_needs_a_post_of_json(client, unchanged):
    assert client.get("start", scorer="anna").status == 404
    assert client.request("POST", client.root + "start", START).status == 415
    assert client.request("PUT", client.root + "start", START, JSON).status == 405


def test_an_oversized_request_is_refused_before_it_is_read(client):
    head = f"POST {client.root}score HTTP/1.1\r\nHost: localhost\r\nContent-Length: {10**9}\r\n\r\n"
    with socket.create_connection(("127.0.0.1", client.port), timeout=5) as connection:
        connection.sendall(head.encode())
        assert connection.recv(100).startswith(b"HTTP/1.1 400")


def test_malformed_requests_get_a_reason(client, unchanged):
    for body in (b"", b"[]", b"{", b"\xff", b"[" * 50_000, b'{"recording": 1}'):
        assert client.request("POST", client.root + "score", body, JSON).status == 400
    page = {"start": 0, "length": 30, "pixels": 1000}
    wrong = {
        "start": [float("nan"), 10**400, 1e9, "0", None],
        "length": [-1, 301, True],
        "pixels": [0, 10**6, 0.5],
        "montage": [[], "\ud800"],
        "reference": ["x" * 1000],
        "band": ["nothing"],
        "notch": [1e-3, "50"],
        "cleaned": ["yes"],
    }
    for name, values in wrong.items():
        for value in values:
            reply = client.get("page", **page | {name: value})
            assert (reply.status, bool(reply.fields["error"])) == (400, True), (name, value)
    for name in ("montage", "reference"):
        assert client.page(**{name: "nothing"})["unmet"]
    for scorer in ("", "../anna", "a\nb"):
        assert client.post("start", scorer=scorer).status == 400


def test_a_read_only_viewer_says_so_and_writes_nothing(lake, viewing, unchanged):
    client = Client(viewing(lake, read_only=True))
    assert "read-only" in client.ask("state")["why_read_only"]
    span = {"start_s": 1, "end_s": 2, "status": "bad", "label": "x", "version": ""}
    for name in ("start", "score", "use", "mark", "event"):
        reply = client.post(name, epoch=0, was=0, stage=1, **span)
        assert "read-only" in reply.fields["error"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--recording", "s1"], "Did you mean 's01'"),
        (["--analysis", "other"], "Unknown analysis"),
        (["--port", "70000"], "up to 65535"),
    ],
)
def test_the_command_refuses_a_wrong_option(analysed, capsys, arguments, message):
    assert main(["view", analysed.path, "--no-browser", *arguments]) == 1
    printed = capsys.readouterr()
    assert (printed.out, message in printed.err) == ("", True)


def test_the_browser_gets_the_token_from_a_private_file(analysed, monkeypatch):
    opened = SimpleQueue()
    monkeypatch.setenv("DISPLAY", ":0")
    monkeypatch.setattr("webbrowser.open", opened.put)
    with analysed.view() as viewer:
        page = Path(url2pathname(urlsplit(opened.get(timeout=10)).path))
        assert viewer.url in page.read_text()
        assert page.parent.stat().st_mode & 0o077 == 0
    assert not page.exists()
