"""One seed's shift: a station, a fresh log and a row of parts. Here the judge sits.

The station's word on a part is its certificate. The truth is the part itself.
"""

import hashlib
import json
import logging
import tempfile
from collections import Counter
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from random import Random

from station.audit import read_certificate
from station.log import LogReader
from tests.cell import layouts
from tests.cell.computer import Computer
from tests.cell.crew import Crew
from tests.cell.disturbances import DISTURBANCES, Scene
from tests.cell.part import Part
from tests.cell.timeline import Timeline
from tests.cell.tools import ProgrammedTool, build_tool

PARTS = 25
WRONG_OK, DEAD_END, BREACH = "wrong OK", "dead end", "breach"

_DISTURBED_SHARE = 1 / 3
_PATIENCE_S = 120.0  # for one part
_TORQUE_ROUNDING_NM = 0.05
_RAM_DISK = Path("/dev/shm")


@dataclass(frozen=True)
class Failure:
    kind: str
    seed: int
    text: str
    story: str

    def __str__(self):
        return f"{self.kind}, seed {self.seed}: {self.text}\n{self.story}"


@dataclass
class Outcome:
    counts: Counter = field(default_factory=Counter)  # by layout and name
    unseen: Counter = field(default_factory=Counter)  # bad parts that no station could notice
    disturbances: Counter = field(default_factory=Counter)
    failures: list[Failure] = field(default_factory=list)
    digest: str = ""
    story: str = ""


def run_shift(seed, *, layout=None, only=None, parts=PARTS):
    """With `only`, every part meets one of the disturbances of these names."""
    with tempfile.TemporaryDirectory(dir=_RAM_DISK if _RAM_DISK.is_dir() else None) as folder:
        names = list(layouts.LAYOUTS)
        return _Shift(seed, layout or names[seed % len(names)], only, Path(folder)).run(parts)


@dataclass
class _Work:
    part: Part
    story_from: int
    is_disturbed: bool


class _Shift:
    def __init__(self, seed, layout, only, folder):
        self._seed = seed
        self._layout = layout
        self._only = only
        self._folder = folder
        self._content = layouts.configuration(layout)
        self._timeline = Timeline()
        self._outcome = Outcome()
        self._works = []
        self._faults = []  # a kind, a text, and the index of the work

    def run(self, parts):
        timeline = self._timeline
        layouts.write_maps(self._folder)
        with timeline.installed(self._seed), _defects_to(self._breach):
            self._build()
            with self._computer.wired():
                timeline.run(lambda: self._work(parts))
        with closing(LogReader(self._computer.log_path)) as log:
            self._judge(log)
        self._outcome.story = self._story(0, None)
        self._outcome.failures = [self._failure(*fault) for fault in self._faults]
        return self._outcome

    def _random(self, purpose):
        return Random(f"{self._seed} {purpose}")

    def _build(self):
        timeline, folder = self._timeline, self._folder
        self._tools = {
            name: build_tool(name, typed, timeline, self._random(name), self._breach, folder)
            for name, typed in self._content["tools"].items()
        }
        cables = {port: tool.cable for port, tool in enumerate(self._tools.values(), 1)}
        disk = self._random("disk")
        self._computer = Computer(self._content, folder, timeline, disk, cables, self._breach)
        self._crew = Crew(timeline, self._random("crew"), self._computer, self._tools)

    def _work(self, parts):
        for tool in self._tools.values():
            tool.tick()
        self._computer.switch_on()
        for number in range(1, parts + 1):
            if not self._make_part(number):
                break
        self._timeline.until(self._is_connected, _PATIENCE_S)
        self._timeline.sleep(2)
        self._computer.shut_down()

    def _is_connected(self):
        service = self._computer.service
        return service and all(s.state != "offline" for s in service.sessions.values())

    def _make_part(self, number):
        """Whether it came to an end."""
        timeline, crew, random = self._timeline, self._crew, self._random(number)
        name, job = random.choice(list(self._content["jobs"].items()))
        part = Part.of(f"{name}-{number}", job, layouts.PROGRAMS, random)
        steps = len(job["bolts"]) * len(job["passes"])
        is_disturbed = bool(self._only) or random.random() < _DISTURBED_SHARE
        count = random.choice([1, 1, 1, 2, 3]) if is_disturbed else 0
        planned = sorted(random.randint(0, steps) for _ in range(count))
        self._works.append(_Work(part, len(timeline.story), is_disturbed))
        timeline.note(f"{part.part_id} comes to the {self._layout} station")
        crew.take(part)
        under_way, deadline_s = [], timeline.now_s + _PATIENCE_S
        while planned or not crew.is_finished or not all(actor.dead for actor in under_way):
            if timeline.now_s > deadline_s:
                self._fault(DEAD_END, f"{part.part_id} has no way on")
                return False
            if planned and self._has_come_to(planned[0]):
                planned.pop(0)
                self._disturb(random, under_way)
                crew.is_finished = False
            elif crew.is_finished:
                timeline.sleep(0.05)
                crew.is_finished = False
                crew.follow_the_screen()
            else:
                crew.follow_the_screen()
        return True

    def _has_come_to(self, step):
        crew = self._crew
        if crew.is_finished or not (due := crew.due):
            return crew.is_finished
        done = sum(progress.passes_done for progress in crew.shown.bolts)
        return done >= step and due.state.tightens and crew.is_ready(due)

    def _disturb(self, random, under_way):
        crew = self._crew
        bolts = crew.part.bolts
        bolt = bolts[crew.due.bolt.name if crew.due else list(bolts)[-1]]
        tool = self._tools[bolt.tool]
        names = [n for n in self._only or DISTURBANCES if DISTURBANCES[n][1](tool.typed)]
        if not names:
            return
        name = random.choice(names)
        self._outcome.disturbances[name] += 1
        self._timeline.note(f"DISTURBANCE: {name}")
        own = Random(random.random())
        scene = Scene(self._timeline, own, self._computer, crew, self._tools, tool, bolt, under_way)
        DISTURBANCES[name][0](scene)

    def _judge(self, log):
        results = list(log.results())
        for index, work in enumerate(self._works):
            self._judge_part(log, index, work.part)
            self._count("parts")
            self._count("disturbed parts", work.is_disturbed)
            if not work.is_disturbed:
                own = (r for r in results if r["part_id"] == work.part.part_id)
                self._count("undisturbed bolts", len(work.part.bolts))
                self._count("rejected", len({r["bolt"] for r in own if r["evaluation"] != "OK"}))
        self._count("good bolts undone", self._crew.good_bolts_undone)
        self._count("runs", sum(tool.runs for tool in self._tools.values()))
        self._count("seconds", self._timeline.now_s)
        for tool in self._tools.values():
            if isinstance(tool, ProgrammedTool):
                self._judge_records(log, tool, results)
        self._outcome.digest = _digest(log, self._works, self._folder)

    def _judge_part(self, log, index, part):
        bad = [bolt for bolt in part.bolts.values() if bolt.flaw]
        if not bad or not log.history(part.part_id):
            return
        if read_certificate(log, part.part_id, lambda _: None).finding.verdict != "OK":
            return
        if seen := [bolt for bolt in bad if not bolt.excuse]:
            text = f"{part.part_id} is OK, and its bolt {seen[0].name} {seen[0].flaw}"
            self._faults.append((WRONG_OK, text, index))
        else:
            self._outcome.unseen[bad[0].excuse] += 1

    def _judge_records(self, log, tool, results):
        """Each result of a controller is in the log once, with its torque."""
        made = sorted(nm for nm in tool.controller.made if nm is not None)
        own = [r["torque_nm"] for r in results if r["tool"] == tool.name and r["controller"]]
        logged = sorted(nm or 0.0 for nm in own)
        loosenings = sum(event["tool"] == tool.name for event in log.events("loosening"))
        if (len(logged), loosenings) != (len(made), tool.controller.made.count(None)):
            records = len(logged) + loosenings
            self._breach(
                f"{tool.name} made {len(tool.controller.made)} results, and {records} are logged"
            )
        elif any(abs(a - b) > _TORQUE_ROUNDING_NM for a, b in zip(made, logged, strict=True)):
            self._breach(f"a result of {tool.name} is logged with another torque than it had")

    def _count(self, name, amount=1):
        self._outcome.counts[self._layout, name] += amount

    def _breach(self, text):
        self._fault(BREACH, text)

    def _fault(self, kind, text):
        self._timeline.note(f"{kind.upper()}: {text}")
        self._faults.append((kind, text, len(self._works) - 1))

    def _failure(self, kind, text, index):
        self._count(kind)
        starts = [work.story_from for work in self._works] + [None]
        return Failure(kind, self._seed, text, self._story(starts[index], starts[index + 1]))

    def _story(self, first, end):
        return "\n".join(f"{at_s:9.3f}  {text}" for at_s, text in self._timeline.story[first:end])


def _digest(log, works, folder):
    """Of every record of the parts, with its id and time. The hashes cover the log's own path."""
    records = [record for work in works for record in log.history(work.part.part_id)]
    plain = [{key: r[key] for key in r if not key.endswith("hash")} for r in records]
    return hashlib.sha256(json.dumps(plain).replace(folder.name, "").encode()).hexdigest()


@contextmanager
def _defects_to(report):
    """What the station's code logs as an error is a defect of its own."""

    class Handler(logging.Handler):
        def emit(self, record):
            report(f"the station failed: {record.getMessage()}")

    logging.getLogger().addHandler(handler := Handler(logging.ERROR))
    try:
        yield
    finally:
        logging.getLogger().removeHandler(handler)
