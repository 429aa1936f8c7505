"""A joint's bolt in numbers: size, strength, friction, and the preload to assemble it to."""

from dataclasses import replace
from itertools import product

from station.calc import _grades as grades
from station.calc._heads import bearing_diameter_mm, hole_diameter_mm
from station.calc._joint import PROOF_SHARES, Joint, Segment
from station.calc._threads import Thread, circle_area, parse_thread
from station.calc._torque import Levers, TorqueLaw, force_at_stress_n
from station.calc.band import Band
from station.errors import InputError, within

DEFAULT_UTILISATION = 0.9
LEAST_BEARING_PER_HOLE = 1.01  # in diameter; a narrower ring has no hold
_REDUCED_SHANK_PER_MINOR = 0.9


class Fastener:
    """Raises InputError for a bolt that cannot exist."""

    def __init__(self, joint: Joint) -> None:
        self.joint = joint
        self.thread = thread = parse_thread(joint.thread)
        self.grade = _grade(joint, thread)
        self.yield_mpa = _yield_range(joint, self.grade)
        self.hole_mm = joint.hole.diameter_mm or hole_diameter_mm(thread, joint.hole.fit)
        self.segments = _segments(joint, thread, self.hole_mm)
        self.waist_mm = min([thread.stress_diameter_mm, *(s.diameter_mm for s in self.segments)])
        self.law = TorqueLaw(joint.methods.torque, thread, _ring(joint, thread, self.hole_mm))
        self.thread_friction = _thread_friction(joint, self.law)
        self.head_friction = joint.head_friction or self.thread_friction
        self.slickest = self.law.levers(self.thread_friction.low, self.head_friction.low)
        self.roughest = self.law.levers(self.thread_friction.high, self.head_friction.high)
        self.preload_n = self._assembly_preload_n()

    @property
    def waist_area_mm2(self) -> float:
        return circle_area(self.waist_mm)

    @property
    def frictions(self) -> list[Levers]:
        """All four corners: a rough thread under a slick head yields first, the reverse last."""
        return [self.law.levers(*at) for at in product(self.thread_friction, self.head_friction)]

    @property
    def torque_nm(self) -> float:
        """Set at the lowest friction, so that every other bolt gets less than the preload."""
        return self.slickest.torque_nm(self.preload_n)

    @property
    def proof_load_n(self) -> float:
        return self.grade.proof_mpa * self.waist_area_mm2

    def force_at_n(self, stress_mpa: float, levers: Levers) -> float:
        section = self.joint.methods.torsion
        return force_at_stress_n(stress_mpa, self.waist_mm, levers.thread_mm, section)

    @property
    def yield_points(self) -> list[tuple[Levers, float]]:
        """The clamp force at yield of the weakest and strongest bolt, at each friction."""
        return [(at, self.force_at_n(mpa, at)) for at in self.frictions for mpa in self.yield_mpa]

    @property
    def yield_preload_n(self) -> Band:
        return Band.spanning(force for _, force in self.yield_points)

    @property
    def yield_torque_nm(self) -> Band:
        return Band.spanning(levers.torque_nm(force) for levers, force in self.yield_points)

    @property
    def most_stressed(self) -> Levers:
        """At one torque. The slickest, unless the head is so rough that torsion decides."""
        return min(self.frictions, key=lambda at: at.torque_nm(self.force_at_n(1, at)))

    @property
    def utilisation(self) -> float:
        return self.torque_nm / self.yield_torque_nm.low

    def _assembly_preload_n(self) -> float:
        wanted = self.joint.tightening
        if wanted.preload_n:
            return wanted.preload_n
        if wanted.torque_nm:
            return self.slickest.force_n(wanted.torque_nm)
        if wanted.connection:
            return PROOF_SHARES[wanted.connection] * self.proof_load_n
        torque = (wanted.utilisation or DEFAULT_UTILISATION) * self.yield_torque_nm.low
        return self.slickest.force_n(torque)


def _grade(joint: Joint, thread: Thread) -> grades.Grade:
    stated = joint.strength.model_dump(include=set(grades.Grade.__annotations__), exclude_none=True)
    if "yield_mpa" in stated:
        stated.setdefault("proof_mpa", grades.PROOF_PER_YIELD * stated["yield_mpa"])
    if joint.grade:
        grade = replace(grades.find_grade(joint.grade, thread), **stated)
    else:
        grade = grades.Grade("stated strength", **stated)
    if not grade.proof_mpa <= grade.yield_mpa <= grade.tensile_mpa:
        raise InputError(
            f"strength: proof {grade.proof_mpa:.0f}, yield {grade.yield_mpa:.0f} and tensile "
            f"{grade.tensile_mpa:.0f} MPa must rise in this order. Check them."
        )
    return grade


def _yield_range(joint: Joint, grade: grades.Grade) -> Band:
    strongest = joint.strength.max_yield_mpa or grades.STRONGEST_PER_WEAKEST * grade.yield_mpa
    if strongest < grade.yield_mpa:
        raise InputError(
            f"strength.max_yield_mpa: below the least yield strength, {grade.yield_mpa:.0f} MPa. "
            "Raise it."
        )
    return Band(grade.yield_mpa, strongest)


def _segments(joint: Joint, thread: Thread, hole_mm: float) -> tuple[Segment, ...]:
    """The unthreaded lengths within the grip."""
    bolt = joint.bolt
    widest = max([thread.diameter_mm, *(segment.diameter_mm for segment in bolt.segments)])
    if hole_mm < widest - 1e-9:
        raise InputError(
            f"hole.diameter_mm: a bolt of {widest:.4g} mm does not pass through {hole_mm:.4g} mm. "
            "Widen the hole."
        )
    if not bolt.shank_mm:
        return bolt.segments
    reduced = _REDUCED_SHANK_PER_MINOR * thread.minor_diameter_mm
    diameter = reduced if bolt.reduced_shank else thread.diameter_mm
    return (Segment.model_construct(length_mm=bolt.shank_mm, diameter_mm=diameter),)


def _ring(joint: Joint, thread: Thread, hole_mm: float) -> Band:
    inner = max(hole_mm, joint.hole.chamfer_diameter_mm or 0)
    outer = joint.bolt.bearing_diameter_mm or bearing_diameter_mm(thread, joint.bolt.head)
    if outer < LEAST_BEARING_PER_HOLE * inner:
        raise InputError(
            f"hole: a head that bears out to {outer:.4g} mm has no hold on a hole of {inner:.4g} "
            "mm. Narrow the hole, or give a larger bolt.bearing_diameter_mm."
        )
    return Band(inner, outer)


def _thread_friction(joint: Joint, law: TorqueLaw) -> Band:
    if joint.friction:
        return joint.friction
    assert joint.nut_factor  # a Joint has one or the other
    with within("nut_factor"):
        return joint.nut_factor.map(law.overall_friction)
