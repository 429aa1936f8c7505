"""A finished tightening as a K-Ducer shows it: the result block and both curves."""

import math
import struct
from collections.abc import Sequence
from datetime import datetime
from typing import Any, NamedTuple

from drivers.kolver.program import Word
from drivers.kolver.registers import (
    CNM_PER_NM,
    COARSE_WORDS,
    MODELS,
    SIMULATOR_TOOL_SERIAL,
    Since,
    to_bytes,
)
from drivers.kolver.result import MAX_FINE_SAMPLES, ResultBlock
from simulators.controller import Cycle
from simulators.kolver._programs import word

LEVER_RELEASED = 25
_GOOD_BY_STRATEGY = (13, 14)
_TORQUE_CODES = {-1: 31, 1: 32}
_ANGLE_CODES = {-1: 35, 1: 34}
_COARSE_POINTS = COARSE_WORDS - 1
_ECHOES = {
    "target_torque": Word.TARGET_TORQUE,
    "speed_rpm": Word.FINAL_SPEED,
    "batch_size": Word.BATCH_SIZE,
    "angle_start_mode": Word.ANGLE_START,
    "angle_start_torque": Word.SNUG_TORQUE,
    "downshift_speed_rpm": Word.RUNDOWN_SPEED,
    "downshift_threshold": Word.SHIFT_THRESHOLD,
    "strategy": Word.STRATEGY,
    "target_angle_deg": Word.TARGET_ANGLE,
}
_LATER_ECHOES = {
    "min_torque": Word.MIN_TORQUE,
    "max_torque": Word.MAX_TORQUE,
    "min_angle_deg": Word.MIN_ANGLE,
    "max_angle_deg": Word.MAX_ANGLE,
}


class Curves(NamedTuple):
    coarse_torque: Sequence[int] = (0,) * COARSE_WORDS
    coarse_angle: Sequence[int] = (0,) * COARSE_WORDS
    burst: bytes = bytes(4)


def code_of(cycle: Cycle) -> int:
    good = _GOOD_BY_STRATEGY[bool(cycle.pset.target_angle_deg)]
    if cycle.angle_side > 0:
        return _ANGLE_CODES[1]
    return _TORQUE_CODES.get(cycle.torque_side) or _ANGLE_CODES.get(cycle.angle_side) or good


def measured(cycle: Cycle, code: int, model_id: int, number: int, now: datetime) -> ResultBlock:
    torque = word(cycle.torque_nm * CNM_PER_NM)
    turned_deg = max(angle_deg for _, angle_deg, _ in cycle.samples)
    return ResultBlock(
        barcode=cycle.part_id.encode("ascii", errors="replace"),
        verdict=code in _GOOD_BY_STRATEGY,
        program=cycle.pset_number,
        model=model_id,
        tool_serial=SIMULATOR_TOOL_SERIAL,
        duration_ms=word(cycle.samples[-1][0] * 1000),
        torque=torque,
        peak_torque=torque,
        total_torque=torque,
        angle_deg=word(cycle.angle_deg),
        angle_before_start_deg=word(turned_deg - cycle.angle_deg),
        code=code,
        program_name=cycle.pset.name.encode("ascii", errors="replace"),
        clock=to_bytes([now.year % 100, *now.timetuple()[1:6]]),
        number=number,
    )


def with_echoes(result: ResultBlock, program: Sequence[int], firmware: int) -> ResultBlock:
    echoes = _ECHOES | (_LATER_ECHOES if firmware >= Since.ECHOED_LIMITS else {})
    values: dict[str, Any] = {name: program[index] for name, index in echoes.items()}
    return result._replace(**values)


def curves(cycle: Cycle, model_id: int) -> Curves:
    step_nm = MODELS[model_id].curve_step_nm
    samples = _each_millisecond(cycle.samples)
    angles = [word(angle_deg) for _, angle_deg, _ in samples]
    torques = [word(torque_nm / step_nm) for _, _, torque_nm in samples]
    interval = math.ceil(len(samples) / _COARSE_POINTS)
    starts = range(0, len(samples), interval)
    peaks = [max(torques[start : start + interval]) for start in starts]
    middles = [*(angles[start + interval // 2] for start in starts[:-1]), angles[-1]]
    padding = [0] * (_COARSE_POINTS - len(starts))
    fine = angles[-MAX_FINE_SAMPLES:] + torques[-MAX_FINE_SAMPLES:]
    burst = struct.pack(f"<I{len(fine)}H", 2 * len(fine), *fine)
    return Curves([interval, *peaks, *padding], [interval, *middles, *padding], burst)


def _each_millisecond(
    samples: Sequence[tuple[float, float, float]],
) -> list[tuple[float, float, float]]:
    """Up to the furthest angle: the captured curves end before the tool springs back."""
    end = max(range(len(samples)), key=lambda index: samples[index][1:]) + 1
    count = max(1, round(samples[end - 1][0] * 1000))
    return [samples[((index + 1) * end - 1) // count] for index in range(count)]
