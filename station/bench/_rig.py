"""One tightening on a simulated spindle, with the link's delay between decision and motor."""

import math
from collections import deque
from dataclasses import dataclass, replace

from drivers import StopCause
from simulators.physics import Bolt, Spindle, SpindleSpec
from station.control import Command, Program, SetSpeed, Tightening, ToolTiming, Verdict

_NO_WATCHDOG_S = 1e6
_SENSOR_COUNTS = 10_000  # over the torque limit, at least


@dataclass(frozen=True, slots=True)
class Run:
    """The verdict, and the samples that led to it: time_s, angle_deg, torque_nm."""

    verdict: Verdict
    samples: list[tuple[float, float, float]]


def tighten(
    program: Program, timing: ToolTiming, bolt: Bolt, seed: int, spindle: SpindleSpec | None = None
) -> Run:
    """Run `program` on `bolt`. The spindle's sample rate, braking and top speed are the link's."""
    motion = program.motion(_NO_WATCHDOG_S)
    resolution_nm = 10.0 ** math.floor(math.log10(motion.torque_limit_nm / _SENSOR_COUNTS))
    spec = replace(
        spindle or SpindleSpec(torque_resolution_nm=resolution_nm),
        sample_rate_hz=timing.sample_rate_hz,
        braking_rpm_per_s=timing.braking_rpm_per_s,
        max_speed_rpm=timing.max_speed_rpm,
    )
    motor, tightening = Spindle(spec, seed), Tightening(program, timing)
    motor.start(bolt, motion)
    delay_s = timing.delay_s - 0.5 / timing.sample_rate_hz  # a command acts at the nearest tick
    under_way: deque[tuple[float, Command]] = deque()  # each with the time that it arrives
    samples = []
    while motor.active:
        now_s, angle_deg, torque_nm = motor.tick()
        samples.append((now_s, angle_deg, torque_nm))
        if command := tightening.feed(now_s, angle_deg, torque_nm):
            under_way.append((now_s + delay_s, command))
        while under_way and under_way[0][0] <= now_s:
            if isinstance(command := under_way.popleft()[1], SetSpeed):
                motor.set_speed(command.rpm)
            else:
                motor.stop()
                tightening.stop_taken(0.5 / timing.sample_rate_hz)  # it brakes over a whole tick
    tightening.tool_stopped(motor.stop_cause or StopCause.FAULT)
    return Run(tightening.verdict(), samples)
