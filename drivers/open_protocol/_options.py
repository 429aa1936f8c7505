"""What the user may set."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Literal

from drivers import Endpoint
from drivers.open_protocol.codec import MAX_FRAME_BYTES
from drivers.open_protocol.messages import Mid, torque_unit_named


@dataclass(frozen=True, slots=True)
class _Negotiable:
    answer: Mid
    tried: Sequence[int]
    known: Sequence[int]


_NEGOTIABLE = {
    Mid.START: _Negotiable(Mid.GREETING, range(6, 0, -1), range(1, 8)),
    Mid.SUBSCRIBE: _Negotiable(Mid.TRACE, [1], range(1, 4)),
    Mid.SUBSCRIBE_RESULTS: _Negotiable(Mid.RESULT, range(7, 0, -1), [*range(1, 11), 998, 999]),
    Mid.FETCH_RESULT: _Negotiable(Mid.STORED_RESULT, range(7, 0, -1), range(1, 10)),
    Mid.SUBSCRIBE_ALARMS: _Negotiable(Mid.ALARM, range(3, 0, -1), range(1, 4)),
}
_REQUEST_OF: dict[int, Mid] = {
    mid: request for request, entry in _NEGOTIABLE.items() for mid in (request, entry.answer)
}


@dataclass(frozen=True, slots=True)
class Options:
    endpoint: Endpoint
    revisions: Mapping[int, int] = field(default_factory=dict)
    torque_unit: str = "N·m"
    trace_byte_order: Literal["auto", "big", "little"] = "auto"
    traces: bool = True
    _: KW_ONLY
    reply_timeout_s: float = 5.0
    keep_alive_s: float = 7.0
    trace_wait_s: float = 0.3
    max_recovered: int = 10_000

    def __post_init__(self) -> None:
        object.__setattr__(self, "torque_unit", torque_unit_named(self.torque_unit))
        if self.trace_byte_order not in ("auto", "big", "little"):
            raise ValueError(
                f"'{self.trace_byte_order}' is no byte order. Use auto, big or little."
            )
        for name in ("reply_timeout_s", "keep_alive_s", "trace_wait_s", "max_recovered"):
            if not getattr(self, name) > 0:
                raise ValueError(f"{name} must be above 0, not {getattr(self, name)}.")
        _pins(self.revisions)


def revisions_to_try(options: Options, request: Mid) -> Sequence[int]:
    pinned = _pins(options.revisions).get(request)
    return [pinned] if pinned else _NEGOTIABLE[request].tried


def is_serial(options: Options) -> bool:
    return options.endpoint.tcp is None


def brief_timeout_s(options: Options) -> float:
    """For a request that a controller may simply ignore. A serial line sends it four times."""
    return options.reply_timeout_s * (0.25 if is_serial(options) else 0.4)


def longest_frame_s(options: Options) -> float:
    """How long one trace can keep a serial line to itself."""
    rate = options.endpoint.bytes_per_s
    return MAX_FRAME_BYTES / rate if rate else 0.0


def _pins(revisions: Mapping[int, int]) -> dict[Mid, int]:
    """People name either the request or its answer: 0060 or 0061."""
    pins: dict[Mid, int] = {}
    for mid, revision in revisions.items():
        if (request := _REQUEST_OF.get(mid)) is None:
            choices = ", ".join(f"{known:04}" for known in sorted(_REQUEST_OF))
            raise ValueError(f"MID {mid} has no revision to pin. These have: {choices}.")
        if revision not in (known := _NEGOTIABLE[request].known):
            choices = ", ".join(map(str, known))
            raise ValueError(f"MID {mid:04} has no revision {revision}. Use one of {choices}.")
        if pins.setdefault(request, revision) != revision:
            raise ValueError(f"MID {request:04} and its answer are pinned to different revisions.")
    return pins
