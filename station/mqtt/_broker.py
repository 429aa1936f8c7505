"""Where a broker is, and a station's topics there."""

import ssl
from dataclasses import dataclass, field
from urllib.parse import quote


@dataclass(frozen=True, slots=True)
class Broker:
    host: str
    port: int = 1883
    prefix: str = "tightening"
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    def root(self, station: str) -> str:
        """The topic above a station's own."""
        return f"{self.prefix}/{topic_level(station)}"


def topic_level(text: str) -> str:
    """Text as one level of a topic: never a wildcard, a separator or a forbidden code."""
    return "".join(c if c.isprintable() and c not in "/+#" else quote(c, safe="") for c in text)
