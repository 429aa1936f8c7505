"""The pages that read the log. They call what the commands call, so the answers are the same."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from http import HTTPStatus
from typing import Any, TypeVar
from urllib.parse import quote

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import HTMLResponse, Response, StreamingResponse
from starlette.types import Receive, Scope, Send

from station import audit
from station.control import Reason
from station.errors import InputError
from station.log import Filter, LogReader, StoredResult
from station.pages import templates_of
from station.runtime import Service
from station.web._banner import advice_for
from station.web._form import Form
from station.web._guard import refusal
from station.web._signature_figure import signature_figure
from station.web._threads import in_thread, read_log
from station.web.playground import Playground

T = TypeVar("T")

PAGE_ROWS = 50
MAX_READERS = 3
VERIFIED_AT_ONCE = 5000  # records; a certificate from a longer log is verified on request

_QUEUE_S = 5.0
_CHUNK_BYTES = 64_000
_EXPORTS = {
    "csv": (audit.csv_lines, "text/csv"),
    "jsonl": (audit.json_lines, "application/x-ndjson"),
}
_logger = logging.getLogger(__name__)
_TEMPLATES = templates_of(__package__)
_TEMPLATES.globals.update(audit=audit, reasons=list(Reason))


class Pages:
    def __init__(self, service: Service, playground: Playground | None) -> None:
        self._service, self._playground = service, playground
        self._path = service.setup.log_path
        self._readers = asyncio.Semaphore(MAX_READERS)
        self._long_work: set[str] = set()

    async def screen(self, _: Request) -> Response:
        return HTMLResponse(self._render("screen.html", playground=self._playground))

    async def history(self, request: Request) -> Response:
        form = Form(request)
        wanted, before = form.filter(), form.integer("before")

        def read(log: LogReader) -> list[StoredResult]:
            return list(log.results(wanted, newest_first=True, limit=PAGE_ROWS + 1, before=before))

        found = await self._read(read)
        results = found[:PAGE_ROWS]
        older = form.link(before=results[-1]["position"]) if len(found) > PAGE_ROWS else None
        return self._page("history", form, results=results, older=older)

    async def result(self, request: Request) -> Response:
        def read(log: LogReader) -> dict[str, Any]:
            with _not_found():
                result = audit.find_result(log, request.path_params["name"])
            tightening = audit.read_tightening(log, result)
            figure, advice = signature_figure(tightening), advice_for(result)
            return {"tightening": tightening, "figure": figure, "advice": advice}

        return self._page("result", Form(request), **await self._read(read))

    async def certificate(self, request: Request) -> Response:
        form = Form(request)
        if (part := form.get("part")) is None:
            return self._page("certificate", form)
        kept, is_short = form.heads(), self._service.journal.extent.head_position < VERIFIED_AT_ONCE
        verifies = is_short or bool(kept or form.get("verify"))

        def read(log: LogReader) -> str:
            with _not_found():
                found = audit.read_certificate(
                    log, part, lambda station: log.verify(kept, station) if verifies else None
                )
            return audit.certificate_page(found)

        with self._alone("verification") if verifies and not is_short else nullcontext():
            page = await self._read(read)
        if form.get("download"):
            return HTMLResponse(page, headers=_as_file(f"certificate-{part}.html"))
        bar = self._render("certificate_bar.html", form=form, verified=verifies)
        return HTMLResponse(page.replace("<body>", f"<body>{bar}", 1))

    async def verify(self, request: Request) -> Response:
        form, found = Form(request), None
        kept = form.heads()
        if "head" in request.query_params:  # the form was sent, with or without one
            with self._alone("verification"):
                found = await self._read(lambda log: log.verify(kept))
        return self._page("verify", form, found=found, kept=kept)

    async def spc(self, request: Request) -> Response:
        def read(log: LogReader) -> dict[str, Any]:
            from station.web._studies import studies_of  # plotly takes time and memory

            return studies_of(log, form)

        form = Form(request)
        with self._alone("study"):
            return self._page("spc", form, **await self._read(read))

    async def export(self, request: Request) -> Response:
        form = Form(request)
        wanted, name = form.filter(), form.choice("format", list(_EXPORTS))
        lines, media_type = _EXPORTS[name]
        chunks = self._chunks(lines, wanted, signatures=bool(form.get("signatures")))
        download = StreamingResponse(chunks, HTTPStatus.OK, _as_file(f"results.{name}"), media_type)
        await self._read(LogReader.head)  # while a failure can still be a page
        return _Download(download, partial(self._alone, "export"))

    async def problem(self, request: Request, error: Exception) -> Response:
        """The page that was asked for, with its form as it was typed and the cause above it."""
        if not isinstance(error, HTTPException):
            error = HTTPException(HTTPStatus.BAD_REQUEST, str(error))
        if request.method != "GET" or "text/html" not in request.headers.get("accept", ""):
            return refusal(request, error)
        name = request.url.path.strip("/")
        name = name if name in ("certificate", "verify", "spc") else "history"
        problem = "There is no such page." if error.detail == "Not Found" else error.detail
        page = self._page(name, Form(request), problem=problem)
        page.status_code = error.status_code
        return page

    def _page(self, name: str, form: Form, **content: Any) -> Response:
        return HTMLResponse(self._render(f"{name}.html", page=name, form=form, **content))

    def _render(self, template: str, **content: Any) -> str:
        service = self._service
        about = {"station": service.name, "simulated": service.context.simulated}
        return _TEMPLATES.get_template(template).render(setup=service.setup, **about, **content)

    async def _read(self, query: Callable[[LogReader], T]) -> T:
        try:
            await asyncio.wait_for(self._readers.acquire(), _QUEUE_S)
        except TimeoutError as error:
            problem = "The station is busy with other pages. Try again."
            raise HTTPException(HTTPStatus.SERVICE_UNAVAILABLE, problem) from error
        try:
            return await read_log(self._path, query)
        finally:
            self._readers.release()

    @contextmanager
    def _alone(self, work: str) -> Iterator[None]:
        """One of each kind at a time. The station's first job is tightening."""
        if work in self._long_work:
            problem = f"Another {work} is running. Try again when it is done."
            raise HTTPException(HTTPStatus.SERVICE_UNAVAILABLE, problem)
        self._long_work.add(work)
        try:
            yield
        finally:
            self._long_work.remove(work)

    async def _chunks(
        self, lines: Callable[..., Iterator[str]], wanted: Filter, *, signatures: bool
    ) -> AsyncIterator[str]:
        def all_lines() -> Iterator[str]:
            with LogReader(self._path) as log:
                yield from lines(log.results(wanted), log.signature if signatures else None)

        remaining = all_lines()
        while chunk := await in_thread(partial(_next_chunk, remaining)):
            yield chunk


class _Download(Response):
    """Sent within a context. One that fails is left unfinished, which its receiver notices."""

    def __init__(
        self, response: Response, context: Callable[[], AbstractContextManager[None]]
    ) -> None:
        self._response, self._context = response, context

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        try:
            with self._context():
                await self._response(scope, receive, send)
        except InputError as error:
            _logger.error("An export is incomplete. %s", error)


@contextmanager
def _not_found() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise HTTPException(HTTPStatus.NOT_FOUND, str(error)) from error


def _next_chunk(lines: Iterator[str]) -> str:
    chunk = ""
    while len(chunk) < _CHUNK_BYTES and (line := next(lines, None)) is not None:
        chunk += line
    return chunk


def _as_file(name: str) -> dict[str, str]:
    return {"Content-Disposition": f"attachment; filename*=UTF-8''{quote(name, safe='')}"}
