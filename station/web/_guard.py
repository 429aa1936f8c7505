"""What every request passes first: the host's name, the site that sent it, and the login."""

import re
import socket
from base64 import b64decode
from http import HTTPStatus

from starlette.datastructures import MutableHeaders
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import JSONResponse, PlainTextResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from station.settings import WebSettings
from station.settings.web import is_address, is_loopback
from station.web._logins import Logins
from station.web.users import Role

_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9_.-]+?)\.?)(?::[0-9]{1,5})?")
_FORWARDING = re.compile(r"(x-)?(original-)?forwarded.*|via|x-real-ip|.*-(client|connecting)-ip")
_CHALLENGE = {"WWW-Authenticate": 'Basic realm="tightening station", charset="UTF-8"'}
_HEADERS = {
    # Plotly and the certificate carry their styles inline. No script is ever inline.
    "Content-Security-Policy": (
        "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; "
        "base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "private, no-cache",
}


class Guard:
    """It leaves the sender's role in `request.state.role`."""

    def __init__(self, app: ASGIApp, settings: WebSettings, logins: Logins) -> None:
        self._app, self._settings, self._logins = app, settings, logins
        own = [] if settings.listens_on_loopback else [socket.gethostname().lower()]
        self._names = {"localhost", settings.host, *settings.allowed_hosts, *own}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        request, answer = Request(scope), self._app
        try:
            self._require_own_name(request)
            _require_own_site(request)
            request.state.role = await self._role(request)
        except HTTPException as error:
            answer = refusal(request, error)
        await answer(scope, receive, send_with_headers)

    def _require_own_name(self, request: Request) -> None:
        """Another site can point its name at this computer, but it cannot own an address."""
        host = _host_asked_for(request)
        if host not in self._names and not is_address(host):
            raise HTTPException(
                HTTPStatus.FORBIDDEN,
                "The station does not answer to this name. Use its IP address, or add the name "
                "to allowed_hosts under [web].",
            )

    async def _role(self, request: Request) -> Role:
        if not self._settings.needs_login and _is_from_this_computer(request):
            return Role.OPERATOR
        given = _credentials(request)
        if given and (user := await self._logins.check(client_of(request), *given)):
            return user.role
        problem = "Log in with a name and password from `station user`."
        raise HTTPException(HTTPStatus.UNAUTHORIZED, problem, _CHALLENGE)


def client_of(request: Request) -> str:
    return request.client.host if request.client else ""


def refusal(request: Request, error: HTTPException) -> Response:
    if request.method == "POST":
        return JSONResponse({"error": error.detail}, error.status_code, error.headers)
    return PlainTextResponse(f"{error.detail}\n", error.status_code, error.headers)


def _host_asked_for(request: Request) -> str:
    match = _HOST.fullmatch(request.headers.get("host", "").lower())
    return (match[1] or match[2]) if match else ""


def _is_from_this_computer(request: Request) -> bool:
    """A proxy on this computer connects from loopback too, but its headers give it away."""
    is_forwarded = any(map(_FORWARDING.fullmatch, request.headers))
    hosts = (client_of(request), _host_asked_for(request))
    return not is_forwarded and all(map(is_loopback, hosts))


def _require_own_site(request: Request) -> None:
    """Another site may link to a page. It may not post, or have pages loaded unseen."""
    headers = request.headers
    origin = headers.get("origin")
    other_site = headers.get("sec-fetch-site", "none") not in ("same-origin", "none")
    other_origin = origin is not None and _host_of(origin) != headers["host"].lower()
    follows_a_link = request.method == "GET" and headers.get("sec-fetch-dest") == "document"
    if (other_site or other_origin) and not follows_a_link:
        problem = "This request came from another site. Use the station's own pages."
        raise HTTPException(HTTPStatus.FORBIDDEN, problem)


def _host_of(origin: str) -> str:
    return origin.partition("://")[2].lower()


def _credentials(request: Request) -> tuple[str, str] | None:
    scheme, _, encoded = request.headers.get("authorization", "").partition(" ")
    try:
        name, _, password = b64decode(encoded).decode().partition(":")
    except ValueError:
        return None
    return (name, password) if scheme.lower() == "basic" and name else None
