"""What goes wrong. Each is a short script, begun just before one of a part's runs, or after all."""

import math
from dataclasses import dataclass

from station.jobs import State
from tests.cell import layouts, unseen
from tests.cell.cable import DOWN, UP
from tests.cell.part import Air
from tests.cell.timeline import Bell

_MOMENT_S = 1.5  # the longest wait for a moment that does not come
_DAY_S = 86_400

DISTURBANCES = {}  # by name: the script, and the test of the tools that it applies to


def _disturbance(applies=lambda typed: True):
    def register(script):
        DISTURBANCES[script.__name__.replace("_", " ")] = script, applies
        return script

    return register


def _is_programmed(typed):
    return not layouts.is_live(typed)


@dataclass
class Scene:
    """`bolt` is the one that is due, or else the last."""

    timeline: object
    random: object
    computer: object
    crew: object
    tools: dict
    tool: object
    bolt: object
    under_way: list  # the actors of this part's disturbances

    def meanwhile(self, script):
        """Run a script beside the operator: at a true torque, at a record, or at any time."""

        def wait_and_run():
            bell = Bell(self.timeline)
            match self.random.choice(["torque", "torque", "record", "time"]):
                case "torque":
                    self.tool.cues.append((self.some_torque_nm(), bell.ring))
                    bell.wait(_MOMENT_S)
                case "record":
                    for _ in range(self.random.randint(1, 3)):
                        self.computer.cues.append(bell.ring)
                        bell.wait(_MOMENT_S)
                    self.timeline.sleep(self.random.choice([0, self.random.uniform(0, 0.01)]))
                case "time":
                    self.timeline.sleep(self.random.uniform(0, 0.8))
            script()

        self.under_way.append(self.timeline.spawn(wait_and_run))

    def some_torque_nm(self):
        """Anywhere on the rise, and often just as the head seats or just before the stop."""
        top_nm = self.bolt.program.get("torque_nm", 36)
        return top_nm * self.random.uniform(*self.random.choice([(0.04, 0.3), (0, 1), (0.85, 1)]))

    def some_time_s(self, least_s, most_s):
        return math.exp(self.random.uniform(math.log(least_s), math.log(most_s)))

    def other_bolt(self, *, tight):
        others = [b for b in self.crew.part.beside(self.bolt) if (b.torque_nm > 2) == tight]
        return self.random.choice(others) if others else None

    def fail_the_bolt(self):
        """What the screen then asks for this bolt, if it is to be loosened."""
        self.crew.run(self.bolt, release_at_nm=self.some_torque_nm())
        due = self.crew.due
        return due if due and due.bolt.name == self.bolt.name and due.state.loosens else None


# The operator


@_disturbance()
def wrong_bolt(scene):
    if others := scene.crew.part.beside(scene.bolt):
        scene.crew.run(scene.random.choice(others))


@_disturbance()
def same_bolt(scene):
    for _ in range(scene.random.randint(1, 2)):
        if scene.tool.socket in scene.crew.part.beside(scene.bolt):
            scene.crew.run(scene.tool.socket)


@_disturbance()
def early_trigger(scene):
    """The tool turns before its socket is on the bolt, which may be a finished one."""
    bolt = scene.random.choice([scene.bolt, scene.other_bolt(tight=True) or scene.bolt])
    bolt.air_deg = scene.random.uniform(30, 400)
    scene.crew.run(bolt)
    bolt.air_deg = 0.0


@_disturbance()
def one_bolt_over_and_over(scene):
    scene.crew.stuck_on = scene.other_bolt(tight=True)


@_disturbance()
def skipped_bolt(scene):
    if later := scene.other_bolt(tight=False):
        scene.crew.run(later)
    else:
        scene.crew.scan(f"{scene.crew.part.part_id}-next")


@_disturbance()
def early_release(scene):
    for _ in range(scene.random.choice([1, 1, 2])):
        scene.fail_the_bolt()


@_disturbance(_is_programmed)
def loosening_with_the_tool(scene):
    scene.crew.loosen_with_the_tool(scene.other_bolt(tight=True) or scene.bolt)


@_disturbance()
def loosening_of_the_wrong_bolt(scene):
    crew, victim = scene.crew, scene.other_bolt(tight=True)
    if not victim or not (due := scene.fail_the_bolt()):
        return
    is_live = layouts.is_live(scene.tool.typed)
    if is_live and not scene.timeline.until(lambda: crew.is_ready(due), _MOMENT_S):
        return
    crew.loosen_with_the_tool(victim)
    if not is_live and due.state is State.LOOSEN:
        crew.confirm(scene.bolt, replaced=False)


@_disturbance()
def scan_at_the_wrong_moment(scene):
    this_id = scene.crew.part.part_id
    job, _, number = this_id.partition("-")
    other_id = scene.random.choice([this_id, f"{this_id}-next", f"{job}-{int(number) - 1}", "4711"])
    scene.meanwhile(lambda: scene.crew.scan(other_id))


@_disturbance()
def hand_wrench(scene):
    if bolt := scene.other_bolt(tight=True):
        bolt.loosen_by_hand()
        unseen.blame(unseen.HAND_WRENCH, bolt)


@_disturbance()
def false_confirmation(scene):
    if due := scene.fail_the_bolt():
        if is_replaced := due.state is State.REMOVE:
            scene.bolt.loosen_by_hand()
            scene.bolt.is_kept = True
        scene.crew.confirm(scene.bolt, replaced=is_replaced)


@_disturbance()
def lock_and_unlock(scene):
    def script():
        scene.computer.ask(lambda service: service.lock(scene.tool.name, "Sue"))
        scene.timeline.sleep(scene.some_time_s(0.005, 1))
        while True:  # a lock outlasts a restart, and an unlocking that is not logged yet does not
            service = scene.computer.service
            refusal = scene.computer.ask(lambda service: service.unlock(scene.tool.name, "Sue"))
            scene.timeline.sleep(1)
            if not refusal and service is scene.computer.service:
                return

    scene.meanwhile(script)


# The links


@_disturbance()
def late_commands(scene):
    _stall(scene, [DOWN], scene.some_time_s(0.005, 0.4))


@_disturbance(layouts.is_live)
def late_stop(scene):
    drive = scene.tool.drive
    drive.stop_delay_s = scene.some_time_s(0.005, 0.3)
    scene.crew.run(scene.bolt)
    drive.stop_delay_s = 0.0


@_disturbance()
def late_replies(scene):
    _stall(scene, [UP], scene.some_time_s(0.005, 0.4))


@_disturbance()
def silent_link(scene):
    directions = scene.random.choice([[UP], [DOWN], [UP, DOWN]])
    _stall(scene, directions, scene.some_time_s(0.2, 20 if _is_programmed(scene.tool.typed) else 4))


def _stall(scene, directions, duration_s):
    def script():
        scene.timeline.note(f"nothing gets {' or '.join(directions)} for {duration_s:.3f} s")
        for direction in directions:
            scene.tool.cable.stall(direction, duration_s)
        scene.timeline.sleep(duration_s)

    scene.meanwhile(script)


@_disturbance()
def slow_link(scene):
    def script():
        cable = scene.tool.cable
        cable.extra_delay_s = scene.some_time_s(0.002, 0.15)
        scene.timeline.note(f"the link takes {cable.extra_delay_s:.3f} s more each way")
        scene.timeline.sleep(scene.some_time_s(0.1, 3))
        cable.extra_delay_s = 0.0
        scene.timeline.note("the link is prompt again")

    scene.meanwhile(script)


@_disturbance()
def pulled_cable(scene):
    def script():
        cable = scene.tool.cable
        scene.timeline.note("the cable is pulled")
        cable.is_plugged = False
        cable.drop()
        scene.timeline.sleep(scene.some_time_s(0.05, 20))
        cable.is_plugged = True
        scene.timeline.note("the cable is back")

    scene.meanwhile(script)


# The devices


@_disturbance()
def device_reset(scene):
    def script():
        scene.timeline.note(f"{scene.tool.name} resets")
        scene.tool.reset()

    if scene.random.random() < 0.4:
        scene.timeline.sleep(0.1)  # by now it is armed
        script()
    else:
        scene.meanwhile(script)


@_disturbance(layouts.is_live)
def start_by_itself(scene):
    """On whatever the socket was left on."""
    timeline, tool = scene.timeline, scene.tool
    timeline.sleep(scene.random.uniform(0, 0.1))
    was_clear, closings = tool.cable.is_clear, tool.cable.closings
    tool.start_by_itself()
    timeline.until(lambda: not tool.is_turning, 30)
    was_clear &= tool.cable.is_clear
    timeline.sleep(0.1)
    if not was_clear or tool.cable.closings > closings:
        unseen.blame(unseen.UNWATCHED_RUN, tool.socket)


@_disturbance(layouts.is_live)
def missed_stop(scene):
    """The socket is on no bolt, so that only the watchdog can end the run soon."""

    def abort():
        if scene.timeline.until(lambda: scene.tool.is_turning, _MOMENT_S):
            scene.timeline.sleep(0.1)
            scene.crew.press("abort")

    scene.tool.drive.is_deaf = True
    scene.under_way.append(scene.timeline.spawn(abort))
    scene.crew.run(Air(), tool=scene.tool)
    scene.tool.drive.is_deaf = False


@_disturbance(_is_programmed)
def results_that_name_no_part(scene):
    """It goes on until the screen shows that something is wrong."""
    controller, crew = scene.tool.controller, scene.crew
    controller.forgets_the_part = True
    before = crew.shown
    for _ in range(4):
        if crew.shown != before or not crew.run(scene.bolt):
            break
    else:
        if scene.tool.cable.is_clear:  # no station can lock a controller that does not hear it
            scene.tool.breach(f"{scene.tool.name} stays enabled, although its results name no part")
    controller.forgets_the_part = False


# The station


@_disturbance()
def crash(scene):
    scene.meanwhile(lambda: _restart(scene, scene.computer.crash))


@_disturbance()
def restart(scene):
    scene.meanwhile(lambda: _restart(scene, scene.computer.shut_down))


@_disturbance(_is_programmed)
def work_while_the_station_is_away(scene):
    scene.computer.crash()
    if (bolt := scene.other_bolt(tight=True)) and scene.random.random() < 0.5:
        scene.crew.loosen_with_the_tool(bolt)
    else:
        scene.crew.run(bolt or scene.bolt)
    scene.computer.switch_on()


@_disturbance(layouts.is_live)
def death_of_the_control_process(scene):
    def script():
        scene.timeline.note("the control process dies")
        scene.computer.control.kill()

    scene.meanwhile(script)


@_disturbance()
def slow_disk(scene):
    def script():
        scene.computer.disk_delay_s = scene.some_time_s(0.02, 0.5)
        scene.timeline.note(f"the disk takes {scene.computer.disk_delay_s:.3f} s more")
        scene.timeline.sleep(scene.some_time_s(0.3, 3))
        scene.computer.disk_delay_s = 0.0

    scene.meanwhile(script)


@_disturbance()
def clock_jump(scene):
    """Then somebody tries a tool that is overdue."""

    def script():
        error_s = scene.random.choice([-1, -1, 1]) * scene.some_time_s(3600, 20_000 * _DAY_S)
        scene.timeline.clock_error_s = error_s
        scene.timeline.note(f"the clock jumps, and is off by {error_s / _DAY_S:.2f} days")
        if scene.random.random() < 0.5:
            _restart(scene, scene.computer.crash)
        for tool in scene.tools.values():
            if layouts.is_overdue(tool.typed):
                tool.pull()
                scene.timeline.sleep(2)
                tool.release()

    scene.meanwhile(script)


def _restart(scene, end):
    end()
    scene.timeline.sleep(scene.some_time_s(0.05, 3))
    scene.computer.switch_on()
