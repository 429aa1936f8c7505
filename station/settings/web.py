"""The `[web]` table. Users are never in it, because the configuration goes into the log."""

import re
import ssl
from ipaddress import ip_address
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, Field

from station.settings.table import CertificateSettings


def is_address(host: str) -> bool:
    """Whether this is an IP address, as opposed to a name."""
    try:
        ip_address(host)
    except ValueError:
        return False
    return True


def is_loopback(host: str) -> bool:
    return ip_address(host).is_loopback if is_address(host) else host == "localhost"


def _is_host(typed: str) -> str:
    host = typed.strip().lower().removeprefix("[").removesuffix("]").removesuffix(".")
    if not (is_address(host) or re.fullmatch(r"[a-z0-9_-]{1,63}(\.[a-z0-9_-]{1,63})*", host)):
        raise ValueError(
            f"{typed!r:.70} is no host. Give one name or address, without http://, a port or a *."
        )
    return host


_Host = Annotated[str, AfterValidator(_is_host)]


class WebSettings(CertificateSettings):
    host: _Host = "127.0.0.1"
    port: int = Field(default=8080, ge=0, le=65535)
    users_file: str = Field(default="users.toml", min_length=1)
    allowed_hosts: tuple[_Host, ...] = ()

    @property
    def listens_on_loopback(self) -> bool:
        return is_loopback(self.host)

    @property
    def needs_login(self) -> bool:
        """A further name for a station on loopback means a proxy, through which others come."""
        return not all(map(is_loopback, (self.host, *self.allowed_hosts)))

    def tls_context(self, folder: Path) -> ssl.SSLContext | None:
        if not self.cert_file:
            return None
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        self._load_certificate(context, folder, "web")
        return context
