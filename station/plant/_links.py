"""Follows the chains. Each record names the one before it, and each status the newest.

A record that is named and not stored is *wanted*. Wanting it by its hash, and not by its position
alone, also fetches the second history of a log that was restored from a backup.
"""

from station.plant._alarms import raise_alarm, raise_rewritten
from station.plant._database import Connection, fetch

_GRACE = "interval '2 s'"  # for a record that is still with the broker or another collector

_HELD = "EXISTS (SELECT FROM chain WHERE (log_id, position, hash) = ({}))"
_FOLLOW_RECORDS = f"""
WITH taken AS (
    DELETE FROM unchecked WHERE ctid = ANY (ARRAY(
        SELECT ctid FROM unchecked WHERE received < now() - {_GRACE} LIMIT 2000
    )) RETURNING *
), links AS (
    SELECT link ->> 0 AS log_id, (link -> 1)::bigint AS position, link ->> 2 AS previous, received
    FROM taken, jsonb_array_elements(taken.links::jsonb) AS link
), found AS MATERIALIZED (
    SELECT * FROM links, LATERAL (
        SELECT count(*) FILTER (WHERE position = links.position) AS versions,
               bool_or(hash = previous) AS is_linked
        FROM chain WHERE log_id = links.log_id
                     AND position BETWEEN links.position - 1 AND links.position
    ) AS near
), noted AS (
    INSERT INTO wanted (log_id, position, hash, since)
    SELECT log_id, position - 1, previous, received FROM found
    WHERE position > 1 AND NOT is_linked ON CONFLICT DO NOTHING
), reached AS (
    UPDATE logs SET checked_position = newest.position
    FROM (SELECT log_id, max(position) AS position FROM found GROUP BY 1) AS newest
    WHERE logs.log_id = newest.log_id AND checked_position < newest.position
)
SELECT station, log_id, min(position) AS position FROM found JOIN logs USING (log_id)
WHERE versions > 1 GROUP BY 1, 2
"""
# A station whose outbox is blocked reports head after head. One of them is enough meanwhile.
_FOLLOW_HEADS = f"""
INSERT INTO wanted (log_id, position, hash, since)
SELECT log_id, head_position, head_hash, head_at FROM logs
WHERE head_position > 0 AND head_at < now() - {_GRACE}
  AND NOT {_HELD.format("logs.log_id, head_position, head_hash")}
  AND (NOT online OR sent_position >= head_position
       OR NOT EXISTS (SELECT FROM wanted WHERE log_id = logs.log_id AND NOT lost))
ON CONFLICT DO NOTHING
"""
_FORGET_FOUND = f"""
DELETE FROM wanted WHERE {_HELD.format("wanted.log_id, wanted.position, wanted.hash")}
"""
_NEW_CONTRADICTIONS = """
UPDATE wanted SET reason = 'The plant holds another record at this position.' FROM gaps
WHERE (wanted.log_id, position, wanted.hash) = (gaps.log_id, last, gaps.hash)
  AND first > last AND gaps.reason IS NULL
RETURNING station, wanted.log_id, position
"""
_NEW_LOGS = """
UPDATE logs SET introduced = true WHERE NOT introduced
RETURNING station, log_id, (
    SELECT log_id FROM logs AS older WHERE station = logs.station AND log_id <> logs.log_id
    AND (first_seen, log_id) < (logs.first_seen, logs.log_id) ORDER BY first_seen DESC LIMIT 1
) AS predecessor
"""


async def follow_links(db: Connection, *, from_heads: bool) -> None:
    async with db.transaction():
        forks = await fetch(db, _FOLLOW_RECORDS)
        if from_heads:
            await db.execute(_FOLLOW_HEADS)
        await db.execute(_FORGET_FOUND)
        forks += await fetch(db, _NEW_CONTRADICTIONS)
        for fork in forks:
            finding = f"record {fork['position']} exists in two versions"
            await raise_rewritten(db, fork["station"], fork["log_id"], finding)
        for log in await fetch(db, _NEW_LOGS):
            if log["predecessor"]:
                await _raise_replaced(db, log["station"], log["log_id"], log["predecessor"])


async def _raise_replaced(db: Connection, station: str, log_id: str, predecessor: str) -> None:
    message = (
        f"{station} writes the log {log_id}, after {predecessor}. The plant keeps both. "
        "If its disk or file was not replaced, two stations claim one name: rename one."
    )
    await raise_alarm(db, "log_replaced", station, log_id, message)
