"""Holds the targets that a program really has against its joint.

The checks are those of the calculation, at the preload that the targets give. Like it they take
a target as met within the joint's own tolerance; a window wider than that moves the preload.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

from station.calc import rules
from station.calc._joint import Joint
from station.calc._plan import goes_past_yield
from station.calc._refusals import objections_to_yield
from station.calc._service import Assembly, InService
from station.calc._torque import Levers, torsion_mpa, von_mises_mpa
from station.calc._working import _assembly, _clamping, _sharing, _strength
from station.calc.band import Band
from station.calc.fastener import Fastener
from station.calc.findings import JointFinding, JointReview
from station.calc.sheet import Section, Skipped
from station.calc.stack import Stack
from station.errors import InputError

_ROUNDING = 1 + 1e-9
_LEAST_FORCE_N = 1e-3  # the checks divide by the preload
_LOADS = ("loads", "bracket", "shear_group")
_IN_SERVICE = (
    _clamping.surface_pressure,
    _clamping.clamp_force,
    _clamping.gasket,
    _sharing.shear,
    _strength.working_stress,
    _strength.fatigue,
)

_section = partial(Section.of, "", "")  # only its checks are used
_Lines = Iterator[JointFinding | Skipped]


@dataclass(frozen=True)
class Target:
    """One step that tightens."""

    strategy: str
    torque_nm: float  # the target, or else the torque that is reached before the turn
    window: Band  # of the torque under torque control, and otherwise of the angle
    angle_deg: float = 0.0  # the target, or the turn past the knee
    from_origin: bool = False
    is_calculated_angle: bool = False
    prevailing_nm: Band = Band(0, 0)  # noqa: RUF009 (a Band is frozen)
    compensated: bool = False

    def net_nm(self, torque_nm: float, prevailing_nm: float) -> float:
        """The part of a torque that clamps."""
        return torque_nm if self.compensated else max(torque_nm - prevailing_nm, 0)


def review_targets(
    joint: Joint, targets: Sequence[Target], *, finishes: bool = True
) -> JointReview:
    """`finishes` says that the bolt goes into service as the last target leaves it."""
    stack = Stack(Fastener(joint))
    lines: list[JointFinding | Skipped] = []
    plastic_deg = sum(_plastic_turn_deg(stack, t) for t in targets if _past_yield(stack, t))
    for index, target in reversed(list(enumerate(targets))):
        lines += _overtorque(stack.fastener, target)
        lines += _checks(stack, target, in_service=finishes and index == len(targets) - 1)
    if any(_past_yield(stack, target) for target in targets):
        lines += _overturn(stack, plastic_deg, {s.key for s in lines if isinstance(s, Skipped)})
    return JointReview.of(lines)


def _overtorque(bolt: Fastener, target: Target) -> _Lines:
    torque_nm, top_nm = target.torque_nm, target.window.high
    stress_mpa, yield_mpa = _stress_mpa(bolt, target, torque_nm), bolt.yield_mpa.low
    if stress_mpa > yield_mpa * _ROUNDING:
        yield JointFinding(
            "assembly_stress",
            f"The bolt would yield: {torque_nm:.4g} N·m takes the weakest to "
            f"{stress_mpa / yield_mpa:.0%} of its yield strength. This joint's bolts yield at "
            f"{bolt.yield_torque_nm.low:.4g} to {bolt.yield_torque_nm.high:.4g} N·m, without "
            "prevailing torque. Lower the torque, or use a stronger bolt.",
        )
        if stress_mpa > bolt.grade.tensile_mpa:
            yield JointFinding(
                "overstretch",
                f"The bolt could break: {torque_nm:.4g} N·m would take the weakest to "
                f"{stress_mpa / bolt.grade.tensile_mpa:.0%} of its tensile strength. "
                "Lower the torque, or use a stronger bolt.",
            )
    elif (
        target.strategy == "torque"
        and top_nm > torque_nm * (1 + rules.TOLERANCE) * _ROUNDING
        and (stress_mpa := _stress_mpa(bolt, target, top_nm)) > yield_mpa
    ):
        yield JointFinding(
            "torque_window",
            f"A bolt could yield and be OK: the window ends at {top_nm:.4g} N·m, which takes the "
            f"weakest to {stress_mpa / yield_mpa:.0%} of its yield strength. Narrow the window.",
        )


def _stress_mpa(bolt: Fastener, target: Target, torque_nm: float) -> float:
    """In the worst bolt. Prevailing torque arises in the thread, so it twists the bolt too."""

    def stress(levers: Levers, prevailing_nm: float) -> float:
        force_n = levers.force_n(target.net_nm(torque_nm, prevailing_nm))
        twist_nmm = force_n * levers.thread_mm + 1000 * prevailing_nm
        torsion = torsion_mpa(twist_nmm, bolt.waist_mm, bolt.joint.methods.torsion)
        return von_mises_mpa(force_n / bolt.waist_area_mm2, torsion)

    return max(stress(at, nm) for at in bolt.frictions for nm in target.prevailing_nm)


def _overturn(stack: Stack, plastic_deg: float, skipped: set[str]) -> _Lines:
    """The refusals of any tightening past yield, but for those that a check has settled."""
    for objection in objections_to_yield(stack, plastic_deg):
        if (name := objection.name) in skipped or name in ("ductility", "overstretch"):
            yield JointFinding(name, f"The program turns the bolt past yield. {objection.message}")


def _checks(stack: Stack, target: Target, *, in_service: bool) -> _Lines:
    assembly = Assembly(_preload_n(stack, target), _past_yield(stack, target))
    unloaded = Stack(Fastener(stack.joint.model_copy(update=dict.fromkeys(_LOADS))))
    service = InService(unloaded, target.strategy, assembly)
    sections = [_section(_assembly.fastener(stack.fastener))]
    for working in _IN_SERVICE if in_service else ():
        try:
            sections.append(_section(working(InService(stack, target.strategy, assembly))))
        except InputError as error:  # the program runs all the same
            remark = f"Not every load in service is checked. {error}"
            yield Skipped("service", "Loads in service", remark)
    sections.append(_section(_clamping.surface_pressure(service)))
    if gasket := stack.joint.gasket:
        sections.append(_section(_clamping.crushing(service, gasket)))
    for section in sections:
        yield from section.skipped
        failed = (check for check in section.checks if not check.passed)
        yield from (JointFinding.of_failed(check, service.preload_n) for check in failed)


def _preload_n(stack: Stack, target: Target) -> Band:
    """No bolt gives more than its yield load, however far it is turned."""
    bolt, tolerance = stack.fastener, stack.joint.tightening.tolerance
    least_nm, most_nm = target.prevailing_nm
    lows, highs = [], []
    for at, yield_n in bolt.yield_points:
        if target.strategy == "torque":
            top_nm = max(target.torque_nm, target.window.high / (1 + tolerance))
            low = min(at.force_n(target.net_nm(target.window.low, most_nm)), yield_n)
            high = at.force_n(target.net_nm(top_nm, least_nm))
        elif target.strategy == "angle":
            gain_n = _turn_deg(stack, target).map(lambda turn: turn * stack.force_per_deg_n)
            low = min(_start_n(target, at, most_nm) + gain_n.low, yield_n) * (1 - tolerance)
            high = _start_n(target, at, least_nm) + gain_n.high
        else:
            low, high = yield_n * (1 - tolerance), yield_n
        lows.append(low)
        highs.append(min(high, yield_n))
    return Band(max(min(lows), _LEAST_FORCE_N), max(*highs, _LEAST_FORCE_N))


def _turn_deg(stack: Stack, target: Target) -> Band:
    """The target angle, widened by as much as its window is wider than the joint's own."""
    angle = target.angle_deg
    usual = rules.angle_window_deg(angle, stack.joint.tightening.tolerance)
    below, above = max(usual.low - target.window.low, 0), max(target.window.high - usual.high, 0)
    return Band(angle - below, angle + above)


def _start_n(target: Target, levers: Levers, prevailing_nm: float) -> float:
    """The clamp force from which the angle counts."""
    if target.from_origin:
        return 0.0
    return levers.force_n(target.net_nm(target.torque_nm, prevailing_nm))


def _earliest_yield_deg(stack: Stack, target: Target) -> float:
    gain_n = min(
        yield_n - _start_n(target, at, target.prevailing_nm.low)
        for at, yield_n in stack.fastener.yield_points
    )
    return gain_n / stack.force_per_deg_n / (1 + stack.joint.tightening.stiffness_tolerance)


def _past_yield(stack: Stack, target: Target) -> bool:
    """Whether the target is a turn that takes any bolt there."""
    if target.strategy != "angle":
        return target.strategy == "yield"
    most_deg = _turn_deg(stack, target).high
    if target.is_calculated_angle and most_deg <= target.angle_deg * _ROUNDING:
        return goes_past_yield(stack.joint, "angle")
    return most_deg > _earliest_yield_deg(stack, target) * _ROUNDING


def _plastic_turn_deg(stack: Stack, target: Target) -> float:
    past_knee_deg = target.angle_deg if target.strategy == "yield" else 0.0
    return max(target.window.high - _earliest_yield_deg(stack, target), past_knee_deg)
