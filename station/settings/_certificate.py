"""The keys by which a table names its own TLS certificate."""

import ssl
from pathlib import Path
from typing import Self

from pydantic import model_validator

from station.errors import InputError
from station.settings.table import Table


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
