"""A tightening's samples as MID 0900."""

import math
import struct
from collections.abc import Collection, Sequence

from drivers.open_protocol.codec import Fields, Frame
from drivers.open_protocol.messages import Mid
from drivers.open_protocol.traces import ANGLE, DIVISOR_PID, FACTOR_PID, TORQUE
from simulators.controller import Cycle
from simulators.open_protocol._quirks import Quirk

_MAX_SAMPLES = 2000
_MAX_COUNT = 32_767
_OWN_ID_OFFSET = 500_000
_COLUMN_AND_UNIT = {ANGLE: (1, 50), TORQUE: (2, 1)}
_SECONDS, _DECIMAL, _SCIENTIFIC = 200, 3, 90


def trace_frame(cycle: Cycle, result: Fields, trace_type: int, quirks: Collection[Quirk]) -> Frame:
    column, unit = _COLUMN_AND_UNIT[trace_type]
    samples = cycle.samples[:: math.ceil(len(cycle.samples) / _MAX_SAMPLES)]
    values = [sample[column] for sample in samples]
    scale = _scale_for(values)
    interval_s = samples[1][0] - samples[0][0] if len(samples) > 1 else 1.0
    result_id = result["tightening_id"] + (_OWN_ID_OFFSET if Quirk.OWN_TRACE_IDS in quirks else 0)
    timestamp = result["timestamp"].replace("T", ":")
    spacing = _sized(f"{interval_s:.6f}", _DECIMAL, str(_SECONDS))
    text = (
        f"{result_id:010}{timestamp}000{trace_type:02}01{unit:03}"
        f"001{_coefficient(scale, quirks)}"  # one variable
        f"001{0:05}{len(values) - 1:05}{spacing}"  # one range, of all the samples
        f"{len(values):05}\0"
    )
    form = f"{'<' if Quirk.LITTLE_ENDIAN in quirks else '>'}{len(values)}h"
    return Frame(Mid.TRACE, text.encode() + struct.pack(form, *(round(v / scale) for v in values)))


def _scale_for(values: Sequence[float]) -> float:
    peak = max(map(abs, values))
    return next(s for s in (0.01, 0.02, 0.05, 0.125, 0.25, 1.0, 100.0) if peak / s <= _MAX_COUNT)


def _coefficient(scale: float, quirks: Collection[Quirk]) -> str:
    no_unit_or_step = "0" * 7
    if Quirk.DIVIDING_COEFFICIENT in quirks:
        return f"{DIVISOR_PID:05}{_sized(f'{1 / scale:012.3e}', _SCIENTIFIC, no_unit_or_step)}"
    return f"{FACTOR_PID:05}{_sized(f'{scale:g}', _DECIMAL, no_unit_or_step)}"


def _sized(value: str, data_type: int, unit: str) -> str:
    return f"{len(value):03}{data_type:02}{unit}{value}"
