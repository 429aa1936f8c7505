"""The `[mqtt]` table. A password is never in it, because the configuration goes into the log."""

import os
import re
import ssl
from pathlib import Path
from typing import Self

from pydantic import Field, field_validator, model_validator

from drivers import Endpoint
from station.errors import InputError
from station.files.text import read_text
from station.mqtt import Broker
from station.settings.table import CertificateSettings, at

_PLAIN_PORT, _TLS_PORT = 1883, 8883
_MAX_PASSWORD_BYTES = 65535


class MqttSettings(CertificateSettings):
    host: str = Field(default="127.0.0.1", min_length=1)
    port: int | None = Field(default=None, ge=1, le=65535)
    prefix: str = Field(default="tightening", max_length=200)
    username: str | None = Field(default=None, max_length=1000)
    password_env: str | None = None
    password_file: str | None = None
    tls: bool = False
    ca_file: str | None = None
    commands: bool = False
    resend: bool = True

    @field_validator("host")
    @classmethod
    def _is_host_alone(cls, host: str) -> str:
        if not _is_host(host):
            raise ValueError(f"{host!r} is no host. Give a name or address, and the port apart.")
        return host

    @field_validator("prefix")
    @classmethod
    def _is_topic(cls, prefix: str) -> str:
        if not prefix.strip("/") or not prefix.isprintable() or re.search(r"[+#]|^\$", prefix):
            raise ValueError(f"{prefix!r} cannot begin a topic. Leave out + # and a first $.")
        return prefix.rstrip("/")

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if self.password_env and self.password_file:
            raise ValueError("password_env and password_file exclude each other. Keep one.")
        if (self.password_env or self.password_file) and not self.username:
            raise ValueError("a password needs a username. Add one.")
        if (self.ca_file or self.cert_file or self.key_file) and not self.tls:
            raise ValueError("certificates are used only with TLS. Add tls = true.")
        return self

    def broker(self, folder: Path) -> Broker:
        port = self.port or (_TLS_PORT if self.tls else _PLAIN_PORT)
        tls = self._tls_context(folder) if self.tls else None
        return Broker(self.host, port, self.prefix, self.username, self._password(folder), tls)

    def _password(self, folder: Path) -> str | None:
        if self.password_file:
            with at("mqtt.password_file"):
                text = read_text(folder / self.password_file, max_bytes=_MAX_PASSWORD_BYTES)
            return text.rstrip("\n")
        return _password_in(self.password_env) if self.password_env else None

    def _tls_context(self, folder: Path) -> ssl.SSLContext:
        authorities = folder / self.ca_file if self.ca_file else None
        try:
            context = ssl.create_default_context(cafile=authorities)
        except OSError as error:
            raise InputError(
                f"mqtt.ca_file: cannot be loaded: {error.strerror}. Give the path of a PEM file."
            ) from error
        self._load_certificate(context, folder, "mqtt")
        return context


def _password_in(variable: str) -> str:
    if (password := os.environ.get(variable)) is None:
        raise InputError(
            f"mqtt.password_env: the variable {variable} is not set. "
            "Set it to the broker's password."
        )
    if not password.isprintable() or len(password.encode()) > _MAX_PASSWORD_BYTES:
        raise InputError(
            f"mqtt.password_env: {variable} holds no password. Set it to one line of UTF-8 text."
        )
    return password


def _is_host(host: str) -> bool:
    try:
        name = host.encode("idna").decode()
    except UnicodeError:
        return False
    return bool(re.fullmatch(r"[\w-]+(\.[\w-]+)*\.?|[0-9a-f]*(:[0-9a-f.]*){2,7}", name.lower()))


def parse_broker(address: str) -> MqttSettings:
    """The settings for a `--broker` option: `HOST:PORT`, or a host alone."""
    if "@" in address:  # what stands before it may be a password, and is not repeated
        raise InputError("--broker takes HOST:PORT alone. Put credentials in a file's [mqtt].")
    with at("--broker"):
        bare = address.strip().removeprefix("mqtt://")
        host, port = Endpoint(bare).tcp or (bare, None)
    try:
        return MqttSettings(host=host, port=port)
    except ValueError as error:
        raise InputError(f"--broker: {address!r} is no address. Write HOST:PORT.") from error
