"""What the tables of the station's file have in common."""

import re
import ssl
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BaseModel, model_validator

from drivers import RefusedError
from drivers.settings import PortSettings
from station.errors import InputError, within

MAX_NAME = 64


def _is_name(name: str) -> str:
    if not (name.strip() and name.isprintable() and len(name) <= MAX_NAME):
        raise ValueError(f"{name!r:.70} is no name. Use 1 to {MAX_NAME} printable characters.")
    return name


def _is_topic_level(name: str) -> str:
    if re.search(r"[/+#]|^\$", name):
        raise ValueError(f"{name!r} becomes part of MQTT topics. Leave out / + # and a first $.")
    return name


def fold(given: Any) -> Any:
    return given.strip().lower() if isinstance(given, str) else given


Name = Annotated[str, AfterValidator(_is_name)]
TopicLevel = Annotated[Name, AfterValidator(_is_topic_level)]


class Table(BaseModel):
    model_config = PortSettings.model_config


def at(place: object) -> AbstractContextManager[None]:
    """Like `within`, and also for a setting that a driver finds wrong."""
    return within(place, ValueError, RefusedError)


class CertificateSettings(Table):
    cert_file: str | None = None
    key_file: str | None = None

    @model_validator(mode="after")
    def _key_has_its_certificate(self) -> Self:
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs its certificate. Add cert_file.")
        return self

    def _load_certificate(self, context: ssl.SSLContext, folder: Path, table: str) -> None:
        if not self.cert_file:
            return
        key = folder / self.key_file if self.key_file else None
        try:
            # Without a password of ours, OpenSSL would ask for one at the terminal.
            context.load_cert_chain(folder / self.cert_file, key, password=lambda: "")
        except OSError as error:
            raise InputError(
                f"{table}.cert_file: it or its key cannot be loaded: {error.strerror}. "
                "Give PEM files, and a key without a passphrase."
            ) from error
