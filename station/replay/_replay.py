"""Runs a stop criterion over a recording, and reports the finding on the recording's own axes."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from enum import StrEnum
from itertools import repeat
from typing import Any

from station.control import Action, Finding, find_stop
from station.curves import Curve
from station.errors import InputError


class AngleFrom(StrEnum):
    SNUG = "snug"
    ORIGIN = "origin"


@dataclass(frozen=True, kw_only=True)
class Criterion:
    """When to stop. Raises InputError, in the words of the command line."""

    strategy: str
    snug_torque_nm: float | None = None
    target_torque_nm: float | None = None
    angle_deg: float | None = None
    angle_from: AngleFrom | None = None
    ratio: float | None = None
    window_deg: float | None = None
    further_angle_deg: float | None = None

    def __post_init__(self) -> None:
        self._refuse_other_strategies_options()
        self._refuse_senseless_numbers()
        if self.strategy == Action.TORQUE and self.target_torque_nm is None:
            raise InputError("--strategy torque needs --torque, the target in N·m.")
        if self.strategy == Action.ANGLE and self.angle_deg is None:
            raise InputError("--strategy angle needs --angle, the turn in degrees.")

    @property
    def lacks_snug(self) -> bool:
        return self.strategy != Action.TORQUE and self.snug_torque_nm is None

    def _refuse_other_strategies_options(self) -> None:
        for option, value, owner in (
            ("--torque", self.target_torque_nm, Action.TORQUE),
            ("--angle", self.angle_deg, Action.ANGLE),
            ("--angle-from", self.angle_from, Action.ANGLE),
            ("--further-angle", self.further_angle_deg, Action.YIELD),
        ):
            if value is not None and owner != self.strategy:
                raise InputError(
                    f"{option} belongs to --strategy {owner}, not {self.strategy}. Leave it out."
                )

    def _refuse_senseless_numbers(self) -> None:
        for option, value in {
            "--snug": self.snug_torque_nm,
            "--torque": self.target_torque_nm,
            "--angle": self.angle_deg,
            "--window": self.window_deg,
            "--further-angle": self.further_angle_deg or None,
        }.items():
            if value is not None and not 0 < value < math.inf:
                raise InputError(
                    f"{option}: {value:g} cannot be used. Give a number above zero, "
                    "whichever way the bolt turns."
                )
        if self.ratio is not None and not 0 < self.ratio < 1:
            raise InputError(
                f"--ratio: {self.ratio:g} is no share of the peak gradient. "
                "Give a number between 0 and 1, such as 0.3 for 30 %."
            )


@dataclass(frozen=True)
class Recording:
    """A curve and where it is from. `name` is for people, and `identity` for their scripts."""

    name: str
    identity: Mapping[str, Any]
    curve: Curve
    snug_torque_nm: float | None = None  # of its logged program


@dataclass(frozen=True)
class Replay:
    """Values have the signs of the recording, except the gradient. What was not found is None."""

    recording: Recording
    stopped: bool
    time_s: float | None
    angle_deg: float | None
    torque_nm: float | None
    snug_angle_deg: float | None
    snug_torque_nm: float | None
    elastic_origin_deg: float | None
    gradient_nm_per_deg: float | None
    yield_angle_deg: float | None
    yield_torque_nm: float | None
    notes: tuple[str, ...]

    def as_json(self) -> dict[str, Any]:
        found = {key: value for key, value in vars(self).items() if key != "recording"}
        return {**self.recording.identity, **found}


def replay(recording: Recording, criterion: Criterion) -> Replay:
    """The criterion's snug torque, if it has one, overrides the recording's."""
    curve = recording.curve
    snug_torque_nm = criterion.snug_torque_nm or recording.snug_torque_nm
    finding = find_stop(
        zip(curve.time_s or repeat(None), curve.angle_deg, curve.torque_nm, strict=False),
        criterion.strategy,
        snug_torque_nm=snug_torque_nm,
        target_torque_nm=criterion.target_torque_nm,
        angle_deg=criterion.angle_deg,
        angle_from=criterion.angle_from or AngleFrom.SNUG,
        ratio=criterion.ratio,
        window_deg=criterion.window_deg,
        further_angle_deg=criterion.further_angle_deg,
    )
    stop = None if finding.index is None else curve.as_recorded(finding.index)
    return Replay(
        recording,
        stopped=stop is not None,
        time_s=stop.time_s if stop else None,
        angle_deg=stop.angle_deg if stop else None,
        torque_nm=stop.torque_nm if stop else None,
        snug_angle_deg=_measured(finding, "snug_angle_deg", curve.angle_sign),
        snug_torque_nm=_measured(finding, "snug_torque_nm", curve.torque_sign),
        elastic_origin_deg=_measured(finding, "elastic_origin_deg", curve.angle_sign),
        gradient_nm_per_deg=_measured(finding, "gradient_nm_per_deg", 1),
        yield_angle_deg=_measured(finding, "yield_angle_deg", curve.angle_sign),
        yield_torque_nm=_measured(finding, "yield_torque_nm", curve.torque_sign),
        notes=(*curve.notes, *_remark_on_start(curve, snug_torque_nm)),
    )


def _measured(finding: Finding, name: str, sign: int) -> float | None:
    value = finding.measurements.get(name)
    return None if value is None else sign * value


def _remark_on_start(curve: Curve, snug_torque_nm: float | None) -> Iterator[str]:
    if snug_torque_nm is not None and curve.torque_nm[0] > snug_torque_nm:
        yield (
            f"the curve begins at {curve.torque_nm[0]:g} N·m, above the snug torque, "
            "so its first sample counts as snug."
        )
