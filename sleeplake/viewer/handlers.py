"""Who may ask, and what: the page's own files, and a fixed list of questions and edits."""

import asyncio
import hmac
import logging
import re
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any
from urllib.parse import quote

from tornado.web import HTTPError, RequestHandler

from sleeplake.errors import SleeplakeError, collected_notes
from sleeplake.store.hypnograms import RevisedError
from sleeplake.viewer import (
    downloads,
    mark_list,
    marking,
    nights,
    overview,
    pages,
    reviewing,
    scoring,
)
from sleeplake.viewer.messages import Answer, ConflictError, Question
from sleeplake.viewer.study import Study

Answering = Callable[[Study, Question], Answer]

# Each lane is one thread, so that neither a page nor an edit waits for a pass over the night.
LANES = ("pages", "edits", "overview", "cohort")
_QUESTIONS: dict[str, tuple[str, Answering]] = {
    "page": ("pages", pages.page),
    "selection": ("pages", pages.selection),
    "head": ("pages", pages.head),
    "cohort": ("cohort", nights.cohort),
    "spectrogram": ("overview", overview.spectrogram),
    "amplitude": ("overview", overview.amplitude),
    "left-out": ("overview", overview.left_out),
    "oxygen": ("overview", overview.oxygen),
    "breathing": ("overview", overview.breathing),
    "night": ("edits", nights.night),
    "state": ("edits", nights.state),
    "compare": ("edits", scoring.compare),
    "download": ("edits", downloads.download),
    "event-tables": ("edits", reviewing.tables),
    "review": ("edits", reviewing.review),
    "detected": ("edits", reviewing.detected),
    "marks": ("edits", mark_list.marks),
}
_EDITS: dict[str, Answering] = {
    "sign": scoring.sign,
    "start": scoring.start,
    "score": scoring.score,
    "use": scoring.use,
    "mark": marking.mark,
    "event": marking.event,
    "judge": reviewing.judge,
    "adopt": reviewing.adopt,
    "unmark": mark_list.unmark,
    "exclude": nights.exclude,
}
_STATIC = Path(__file__).with_name("static")
_MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
# Any port, since the near end of an SSH tunnel may have another.
_LOOPBACK = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d{1,5})?")
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "connect-src 'self'; img-src blob: data:; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}
_REFUSALS = {
    403: "This address is not the viewer's. Open the whole address that it printed at its start.",
    500: "The viewer failed. The terminal in which it runs has the details.",
}
_log = logging.getLogger("sleeplake.viewer")


@dataclass(frozen=True)
class Site:
    study: Study
    token: str
    lanes: Mapping[str, Executor]


class Handler(RequestHandler):
    """The token is the first part of every path. A cookie would go to every port of the host."""

    SUPPORTED_METHODS = ("GET", "POST")

    def initialize(self, site: Site) -> None:
        self._site = site

    def set_default_headers(self) -> None:
        self.clear_header("Server")
        for name, value in _HEADERS.items():
            self.set_header(name, value)

    def compute_etag(self) -> None:
        return None

    def prepare(self) -> None:
        token, _, self._name = self.request.path.removeprefix("/").partition("/")
        host = self.request.headers.get("Host", "")
        if not (
            hmac.compare_digest(token.encode(), self._site.token.encode())
            and _LOOPBACK.fullmatch(host)
            and self.request.headers.get("Origin", f"http://{host}") == f"http://{host}"
        ):
            raise HTTPError(403)

    async def get(self) -> None:
        if self.request.path == f"/{self._site.token}":
            self.redirect(f"{self.request.path}/")
        elif self._name in _QUESTIONS:
            asked = self.request.query_arguments.get("ask", [b"{}"])[0]
            await self._answer(*_QUESTIONS[self._name], asked)
            if self._name == "cohort":  # a night's spectrogram needs it, and the list did not
                with suppress(RuntimeError):  # Python is ending
                    self._site.lanes["overview"].submit(import_module, "scipy.signal")
        else:
            self._send(_own_file(self._name or "index.html"))

    async def post(self) -> None:
        if self._name not in _EDITS:
            raise HTTPError(404)
        if self.request.headers.get("Content-Type", "").partition(";")[0] != "application/json":
            raise HTTPError(415)
        await self._answer("edits", _EDITS[self._name], self.request.body)

    async def _answer(self, lane: str, answering: Answering, asked: bytes) -> None:
        try:
            work = self._site.lanes[lane].submit(self._work, answering, Question.parse(asked))
            answer = await asyncio.wrap_future(work)
        except (SleeplakeError, OSError) as error:
            self.set_status(409 if isinstance(error, ConflictError) else 400)
            answer = Answer.of({"error": str(error)})
        self._send(answer)

    def _work(self, answering: Answering, question: Question) -> Answer:
        with collected_notes():  # what was said at ingest or in a run is not said again
            while True:
                with suppress(RevisedError):
                    return answering(self._site.study, question)

    def _send(self, answer: Answer) -> None:
        self.set_header("Content-Type", answer.media_type)
        if answer.file_name:
            name = quote(answer.file_name, safe="")
            self.set_header("Content-Disposition", f"attachment; filename*=UTF-8''{name}")
        self.finish(answer.content)

    def write_error(self, status_code: int, **_: Any) -> None:
        self._send(Answer.of({"error": _REFUSALS.get(status_code, self._reason)}))

    def log_exception(self, kind: Any, error: BaseException | None, trace: Any) -> None:
        """Without the request, whose path holds the token."""
        if not isinstance(error, HTTPError):
            _log.error("The viewer could not answer.", exc_info=error)


def _own_file(name: str) -> Answer:
    """No path is built from the request: its name must be in the folder's listing."""
    for file in _STATIC.iterdir():
        if file.name == name and file.suffix in _MEDIA_TYPES:
            return Answer(file.read_bytes(), f"{_MEDIA_TYPES[file.suffix]}; charset=utf-8")
    raise HTTPError(404)
