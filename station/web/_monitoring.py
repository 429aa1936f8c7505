"""`/health` and `/metrics`. Both answer from memory, also when the log cannot be read."""

from collections.abc import Iterator, Mapping
from http import HTTPStatus
from importlib import metadata

from starlette.requests import Request
from starlette.responses import JSONResponse, Response

from station.jobs import Status
from station.runtime import Service, ToolState

VERSION = metadata.version("tightening-station")

_Samples = list[tuple[Mapping[str, str], float]]
_ESCAPES = str.maketrans({"\\": r"\\", '"': r"\"", "\n": r"\n"})


async def health(service: Service, _: Request) -> Response:
    """Only what a restart or a person must mend is a 503. A lost tool or broker comes back."""
    is_offline = any(c.state is ToolState.OFFLINE for c in service.sessions.values())
    if service.journal.problem or service.context.closing:
        state, code = "failing", HTTPStatus.SERVICE_UNAVAILABLE
    elif is_offline or service.alarms:
        state, code = "degraded", HTTPStatus.OK
    else:
        state, code = "ok", HTTPStatus.OK
    own = {"status": state, "station": service.name, "version": VERSION}
    return JSONResponse(own | service.status() | {"outbox": service.journal.outbox_size}, code)


async def metrics(service: Service, _: Request) -> Response:
    common = {"station": service.name, "simulated": str(service.context.simulated).lower()}
    lines = []
    for name, meaning, samples in _families(service):
        kind = "counter" if name.endswith("_total") else "gauge"
        lines += [f"# HELP tightening_{name} {meaning}", f"# TYPE tightening_{name} {kind}"]
        lines += (f"tightening_{name}{_labels({**common, **own})} {n:d}" for own, n in samples)
    return Response("\n".join([*lines, ""]), media_type="text/plain; version=0.0.4")


def _families(service: Service) -> Iterator[tuple[str, str, _Samples]]:
    """Each metric's name, its meaning, and its values with their own labels."""
    journal, alarms, sessions = service.journal, service.alarms, service.sessions.values()

    def by_verdict(prefix: str) -> _Samples:
        return [({"evaluation": v}, service.counts[prefix + v.lower()]) for v in ("OK", "NOK")]

    states: _Samples = [
        ({"tool": session.name, "state": state}, session.state is state)
        for session in sessions
        for state in ToolState
    ]
    part = service.sequencer.part
    is_held = part is not None and part.status is Status.HELD
    yield "info", "The version of the software.", [({"version": VERSION}, 1)]
    yield "results_total", "Tightenings since the service started.", by_verdict("")
    yield "parts_total", "Parts finished since the service started.", by_verdict("parts_")
    yield "part_held", "1 while a part is held.", [({}, is_held)]
    yield "tool_state", "1 for the state that a tool is in.", states
    yield "last_sequence", "The newest result's number.", [({}, journal.extent.last_sequence)]
    yield "log_writable", "1 while the log can be written.", [({}, not journal.problem)]
    yield "outbox_records", "Records that wait for the broker.", [({}, journal.outbox_size)]
    yield "alarms", "Alarms that stand now.", [({}, len(alarms))]
    if service.setup.broker:
        yield "broker_up", "0 while the broker cannot be reached.", [({}, "broker" not in alarms)]


def _labels(labels: Mapping[str, str]) -> str:
    pairs = (f'{name}="{value.translate(_ESCAPES)}"' for name, value in labels.items())
    return f"{{{','.join(pairs)}}}"
