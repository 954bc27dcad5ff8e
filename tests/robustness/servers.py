"""Real servers on loopback, which the tests start and stop."""

import json
import os
import re
import socket
import subprocess
import sys
import threading
import time
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

ROOT = Path(__file__).parents[2]
KEY, SECRET = "dummy-key-id", "dummy-secret-key"
_LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def sealed_environment(folder, endpoint=None):
    """This process's, with dummy credentials and no way to find any others."""
    outside = re.compile(r"AWS_|BOTO_|FSSPEC_|DASK_|.*_PROXY$", re.IGNORECASE)
    files = ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "BOTO_CONFIG", "FSSPEC_CONFIG_DIR")
    return {
        **{name: value for name, value in os.environ.items() if not outside.match(name)},
        **dict.fromkeys(files, str(folder / "absent")),
        **({"AWS_ENDPOINT_URL": endpoint} if endpoint else {}),
        "AWS_ACCESS_KEY_ID": KEY,
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
    }


@contextmanager
def process(log, environment, *words, start=(sys.executable, "-m")):
    with log.open("w") as output:
        command = [*start, *map(str, words)]
        child = subprocess.Popen(
            command, env=environment, cwd=log.parent, stdout=output, stderr=output
        )
    try:
        yield child
    finally:
        child.kill()
        child.wait()


def awaited(find, child, log):
    deadline = time.monotonic() + 120
    while not (found := find()):
        assert child.poll() is None, log.read_text()
        assert time.monotonic() < deadline, log.read_text()
        time.sleep(0.1)
    return found


@contextmanager
def moto_server(folder):
    log, words = folder / "moto.log", ["moto.server", "-H", "127.0.0.1", "-p", "0"]
    with process(log, sealed_environment(folder), *words) as child:
        yield awaited(lambda: re.search(r"http://127.0.0.1:\d+\s", log.read_text()), child, log)[
            0
        ].strip()


@contextmanager
def minio_server(folder):
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{free.getsockname()[1]}"
    settings = {"ROOT_USER": KEY, "ROOT_PASSWORD": SECRET, "BROWSER": "off", "UPDATE": "off"}
    environment = sealed_environment(folder) | {f"MINIO_{k}": v for k, v in settings.items()}
    log = folder / "minio.out"
    words = ["server", folder / "minio", "--address", address, "--certs-dir", folder / "certs"]
    with process(log, environment, *words, start=["minio"]) as child:
        awaited(lambda: "API:" in log.read_text(), child, log)
        yield f"http://{address}"


@contextmanager
def faulty_proxy(endpoint, answer):
    """Pass requests on to a server, unless ``answer(method, path)`` gives a status and a code."""

    class Handler(BaseHTTPRequestHandler):
        protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

        def forward(self):
            sent = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            if refusal := answer(self.command, self.path):
                status, code = refusal
                body = f"<Error><Code>{code}</Code><Message>Refused</Message></Error>".encode()
                headers = {"Content-Length": len(body)}
            else:
                with closing(HTTPConnection(endpoint.removeprefix("http://"))) as server:
                    server.request(self.command, self.path, sent, dict(self.headers))
                    reply = server.getresponse()
                    status, headers, body = reply.status, dict(reply.getheaders()), reply.read()
            self.send_response_only(status)
            for name, value in headers.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(b"" if self.command == "HEAD" else body)

        do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = forward

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as proxy:
        threading.Thread(target=proxy.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield f"http://127.0.0.1:{proxy.server_port}"
        finally:
            proxy.shutdown()


@contextmanager
def dask_scheduler(folder, environment):
    log, file = folder / "scheduler.log", folder / "scheduler.json"
    words = ["dask", "scheduler", *_LOOPBACK, "--port", "0", "--scheduler-file", file]
    with process(log, environment, *words) as child:
        awaited(lambda: file.exists() and file.read_text().rstrip().endswith("\n}"), child, log)
        yield json.loads(file.read_text())["address"]


def dask_worker(folder, environment, address, name, threads=1):
    options = ["--nthreads", threads, "--no-nanny", "--name", name, "--local-directory", folder]
    return process(
        folder / f"{name}.log", environment, "dask", "worker", address, *_LOOPBACK, *options
    )
