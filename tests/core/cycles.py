"""Drives a tool's cycle as its session does."""

from dataclasses import replace

from station.core.cycle import Alarm, Assignment, Situation

BOLT = Assignment(recipe="p", part_id="P", bolt="1", pass_number=1)
NEXT_BOLT = replace(BOLT, bolt="2")


class Driven:
    """Each method gives the commands that followed. Alarms are kept apart."""

    def __init__(self, cycle):
        self.cycle, self.now_s, self.alarms = cycle, 100.0, {}

    def on(self, event):
        commands = self.cycle.on(event, self.now_s)
        self.alarms |= {c.kind: c.problem for c in commands if isinstance(c, Alarm)}
        return [command for command in commands if not isinstance(command, Alarm)]

    def due(self, assignment, *, online=True, closing=False):
        return self.on(Situation(assignment, online, closing))

    def after(self, duration_s):
        self.now_s += duration_s
        return self.on(None)
