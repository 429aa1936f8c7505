"""The stop criterion that the options describe."""

import math
from dataclasses import dataclass
from enum import StrEnum

from station.errors import InputError
from station.replay.strategy import Strategy


class AngleFrom(StrEnum):
    SNUG = "snug"
    ORIGIN = "origin"


@dataclass(frozen=True, kw_only=True)
class Criterion:
    """When to stop. Raises InputError, in the words of the command line."""

    strategy: Strategy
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
        if self.strategy is Strategy.TORQUE and self.target_torque_nm is None:
            raise InputError("--strategy torque needs --torque, the target in N·m.")
        if self.strategy is Strategy.ANGLE and self.angle_deg is None:
            raise InputError("--strategy angle needs --angle, the turn in degrees.")

    @property
    def lacks_snug(self) -> bool:
        return self.strategy is not Strategy.TORQUE and self.snug_torque_nm is None

    def _refuse_other_strategies_options(self) -> None:
        for option, value, owner in (
            ("--torque", self.target_torque_nm, Strategy.TORQUE),
            ("--angle", self.angle_deg, Strategy.ANGLE),
            ("--angle-from", self.angle_from, Strategy.ANGLE),
            ("--further-angle", self.further_angle_deg, Strategy.YIELD),
        ):
            if value is not None and owner is not self.strategy:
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
