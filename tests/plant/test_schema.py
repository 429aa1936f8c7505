"""The schema moves forward whole or not at all, and nothing that is not ours is touched."""

import psycopg
import pytest
from psycopg.rows import dict_row

from station.errors import InputError
from station.plant import _schema, open_plant


async def migrate(url):
    async with await psycopg.AsyncConnection.connect(
        url, autocommit=True, row_factory=dict_row
    ) as db:
        return await _schema.migrate(db, "plant")


def run(url, query):
    with psycopg.connect(url) as db:
        cursor = db.execute(query)
        return cursor.description and cursor.fetchall()


async def test_a_later_migration_applies_once_and_an_older_release_then_refuses(
    postgres, monkeypatch
):
    url, released = postgres.create(), _schema.migrations()
    plant_id = await migrate(url)
    added = "ALTER TABLE results ADD shift text"
    monkeypatch.setattr(_schema, "migrations", lambda: [*released, added, "no SQL"])
    with pytest.raises(psycopg.errors.SyntaxError):
        await migrate(url)
    assert run(url, "SELECT version FROM plant") == [(len(released),)]
    monkeypatch.setattr(_schema, "migrations", lambda: [*released, added])
    assert await migrate(url) == await migrate(url) == plant_id
    assert run(url, "SELECT count(shift) FROM results") == [(0,)]
    monkeypatch.undo()
    with pytest.raises(InputError, match="newer release"):
        await migrate(url)
    with pytest.raises(InputError, match="newer release"):
        open_plant(url)


async def test_a_plant_of_the_first_format_is_read_as_it_is_and_upgraded(postgres, monkeypatch):
    url, first = postgres.create(), _schema.migrations()[:1]
    monkeypatch.setattr(_schema, "migrations", lambda: first)
    plant_id = await migrate(url)
    monkeypatch.undo()
    run(url, "CREATE VIEW own AS SELECT * FROM part_verdicts")
    with open_plant(url) as plant:
        assert plant.history("P-1") == []
    assert await migrate(url) == plant_id
    assert run(url, "SELECT version FROM plant") == [(len(_schema.migrations()),)]
    assert run(url, "TABLE own") == []


async def test_a_database_that_cannot_hold_a_plant_is_refused_unchanged(postgres):
    with pytest.raises(InputError, match="--encoding UTF8"):
        await migrate(postgres.create("ENCODING LATIN1 TEMPLATE template0"))
    taken = postgres.create()
    run(taken, "CREATE TABLE results (x int)")
    with pytest.raises(psycopg.errors.DuplicateTable):
        await migrate(taken)
    assert run(taken, "SELECT tablename FROM pg_tables WHERE schemaname = 'public'") == [
        ("results",)
    ]
