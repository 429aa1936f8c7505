"""A polled tool with one late message, judged by what the simulator did between the polls.

python -m tests.benchmarks.blind_spots [BOLTS]
"""

import sys
from collections import Counter
from dataclasses import dataclass, replace
from random import Random

from drivers import StopCause
from simulators.physics import Spindle, SpindleSpec, make_bolt
from station import bench
from station.control import SetSpeed, Tightening, ToolTiming, Verdict
from tests.control.support import BOLTS, LINK, program

TICK_S = 0.001
FIRST_SEED = 1_000_000
SLACK_NM, SLACK_DEG = 0.3, 0.5  # the sensor's noise, which no sampling removes
EARLIER_SHARE = 0.4
PROGRAMS = {
    "torque": {"strategy": "torque"},
    "typed torque": {"strategy": "torque", "joint": None, "torque_nm": 50},
    "angle": {"strategy": "angle"},
    "yield": {"strategy": "yield"},
    "later pass": {"strategy": "angle", "from_share": EARLIER_SHARE},
    "torque, wait": {"steps": [{"action": "torque"}, {"action": "wait", "duration_s": 0.1}]},
    "torque, angle": {"steps": [{"action": "torque", "share": 0.5}, {"action": "angle"}]},
    "torque, loosen, angle": {
        "steps": [{"action": "torque"}, {"action": "loosen"}, {"action": "angle"}]
    },
}
TOOLS = ("springs back", "stays", "falls silent")  # once its motor is at rest


@dataclass(frozen=True)
class Lateness:
    """The first request or reply at a moment: a torque being passed, or a command by its number."""

    by_s: float
    at_nm: float | None = None
    at_command: int | None = None
    skip: int = 0  # this many messages later


@dataclass
class Run:
    verdict: Verdict
    rises: list  # a tightening step, its true peak and its true turn past snug

    @property
    def is_outside(self):
        return any(
            not (step.min_torque_nm - SLACK_NM <= peak_nm <= step.max_torque_nm + SLACK_NM)
            or turn_deg < (step.min_angle_deg or 0) - SLACK_DEG
            or turn_deg > step.max_angle_deg + SLACK_DEG
            for step, peak_nm, turn_deg in self.rises
        )


class PolledTool:
    """One request at a time. It names no stop cause, so its own limit can pass for our stop."""

    def __init__(self, plan, seed, round_trip_s, kind, late):
        spec = SpindleSpec(spring_back_deg=12.0 * (kind == "springs back"))
        self.motor, self.curve, self.commands = Spindle(spec, seed), [], 0
        self.bolt = make_bolt(BOLTS, seed)
        if plan.steps[0].breakaway_torque_nm:
            bench.tighten(program("torque", share=EARLIER_SHARE), LINK, self.bolt, seed)
        self.motor.start(self.bolt, plan.motion(watchdog_s=1e6))
        self.now_s, self.fed_s = 0.0, 0.0
        self._round_trip_s, self._kind, self._late = round_trip_s, kind, late

    def travel(self):
        """A request or a reply is under way."""
        self.now_s += self._round_trip_s / 2 + self._hold_up_s()
        while self.motor.active and len(self.curve) * TICK_S < self.now_s:
            self.curve.append(self.motor.tick())

    def _hold_up_s(self):
        late, torque_nm = self._late, self.curve[-1][2] if self.curve else 0
        if not (late and (self.commands == late.at_command or torque_nm > (late.at_nm or 1e9))):
            return 0.0
        self._late = replace(late, skip=late.skip - 1) if late.skip else None
        return 0.0 if late.skip else late.by_s

    def read(self):
        if self.now_s - self.fed_s > 0.02 and not self.motor.stop_cause:  # the keep-alive
            self.fed_s = self.now_s
            self.travel()
            self.travel()
        asked_s = self.now_s
        self.travel()
        resting = self.motor.stop_cause and not self.motor.speed_rpm
        silent = resting and self._kind == "falls silent"
        found = None if silent else self.curve[-1], self.motor.active and not silent, asked_s
        self.travel()
        return found

    def write(self, command):
        self.commands += 1
        self.travel()
        self.motor.set_speed(command.rpm) if isinstance(command, SetSpeed) else self.motor.stop()
        self.travel()


def link_of(round_trip_s):
    """As the Modbus driver rates it."""
    return ToolTiming(round_trip_s, sample_rate_hz=0.5 / round_trip_s, shifts_itself=False)


def tighten(plan, seed, round_trip_s=TICK_S, kind="springs back", late=None):
    tool = PolledTool(plan, seed, round_trip_s, kind, late)
    tightening = Tightening(plan, link_of(round_trip_s))
    running, cause, sampled_s, turns = True, StopCause.FAULT, 0.0, [0]
    while running:
        sample, running, asked_s = tool.read()
        sampled_s = asked_s if sample else sampled_s
        if not (sample and (command := tightening.feed(*sample)) and running):
            continue
        tool.write(command)
        turns.append(len(tool.curve))
        if not isinstance(command, SetSpeed):
            cause = StopCause.COMMAND
            tightening.stop_taken(tool.now_s - sampled_s)
    tightening.tool_stopped(cause, tool.now_s - sampled_s)
    return Run(tightening.verdict(), list(_true_rises(plan, tool.curve, turns)))


def _true_rises(plan, curve, turns):
    """Of each step that the tool came to rest or turned back after."""
    actions = [step.action for step in plan.steps]
    for index, step in enumerate(plan.steps[: len(turns)]):
        later = actions[index + 1 :]
        if not step.action.tightens or (later and later[0].tightens):
            continue
        begin = max((n for n in range(index) if actions[n] == "rundown"), default=0)
        end = index + 1 + later.index("rundown") if "rundown" in later else len(turns)
        part = curve[turns[begin] : turns[end] if end < len(turns) else None]
        snug_deg = next((a for _, a, nm in part if nm >= step.snug_torque_nm), part[-1][1])
        yield step, max(nm for *_, nm in part), max(a for _, a, _ in part) - snug_deg


def plan_of(name, round_trip_s=TICK_S):
    return program(link=link_of(round_trip_s), **PROGRAMS[name])


def disturbed(name, seeds):
    plan = plan_of(name)
    for seed in seeds:
        random = Random(seed)
        by_s = 10 ** random.uniform(-2.3, -0.6)
        if random.random() < 0.5:
            late = Lateness(by_s, at_nm=random.uniform(1, 8) ** 2, skip=random.randrange(2))
        else:
            command = random.randint(1, len(plan.steps))
            late = Lateness(by_s, at_command=command, skip=random.choice([0, 0, 1, 2, 3]))
        yield tighten(plan, seed, kind=random.choice(TOOLS), late=late)


def undisturbed(name, seeds, round_trip_s):
    plan = plan_of(name, round_trip_s)
    return (tighten(plan, seed, round_trip_s, TOOLS[seed % len(TOOLS)]) for seed in seeds)


def main(bolts=300):
    seeds = range(FIRST_SEED, FIRST_SEED + bolts)
    print(f"program, {bolts} bolts | outside: all, OK | inside: all, NOK | on time, NOK by ms")
    for name in PROGRAMS:
        seen = Counter((run.is_outside, run.verdict.evaluation) for run in disturbed(name, seeds))
        outside, inside = (seen[side, "OK"] + seen[side, "NOK"] for side in (True, False))
        rejected = {
            ms: sum(bool(run.verdict.reasons) for run in undisturbed(name, seeds[::3], ms / 1000))
            for ms in (1, 5, 20)
        }
        cells = f"{outside}, {seen[True, 'OK']}", f"{inside}, {seen[False, 'NOK']}", rejected
        print(name, *cells, sep=" | ", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
