"""The seam between the queries and a database: a station's file, or a plant's server."""

from collections.abc import Iterator, Sequence
from typing import Any, Protocol

from station.log.chain import Head
from station.log.records import Document


class Store(Protocol):
    """A connection. It has the record tables of docs/log.md, with JSON and times as text."""

    @property
    def name(self) -> str:
        """What messages call it. Never a password."""

    @property
    def order(self) -> str:
        """The column that orders the records of all tables. Their position breaks a tie."""

    def select(self, kind: str) -> str:
        """`SELECT … FROM … AS record`, giving that kind's columns, the chain's and `order`."""

    def rows(self, query: str, parameters: Sequence[Any] = ()) -> Iterator[dict[str, Any]]:
        """Streams the answer to a query with `?` parameters. Fails with an InputError."""

    def head(self, log_id: str | None) -> Head:
        """The newest record of a log's chain. A store with one chain needs no id."""

    def records(self, log_id: str | None) -> Iterator[Document]:
        """That chain in order, from one snapshot. Raises AlteredError at a flaw in storage."""

    def close(self) -> None: ...
