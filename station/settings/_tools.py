"""The `[tools.NAME]` tables: one model for each driver."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from datetime import date
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator, Field

from drivers import Ability, LiveDriver, ProgrammedDriver
from drivers.kilews import KilewsDriver
from drivers.kolver import KolverDriver, KolverLiveDriver
from drivers.line import LineDriver
from drivers.modbus import ModbusDriver, RegisterMap
from drivers.open_protocol import OpenProtocolDriver
from station.control import Action, Program, ToolTiming
from station.files.toml import load_model
from station.settings.table import PortSettings, fold

_Waivable = Literal["torque_limit", "angle_limit", "watchdog", "lock", "select"]
_STATES_ANGLE_START = (8, 9, 10)  # revisions of an Open Protocol result


class _AnyTool(PortSettings):
    program: str | None = None
    accept_missing: tuple[_Waivable, ...] = ()
    simulated: bool = False
    serial_number: str | None = None
    calibrated_on: date | None = None
    calibration_due: date | None = None
    max_cycles: int | None = Field(default=None, ge=1)
    when_due: Literal["warn", "lock"] = "warn"

    @property
    def files(self) -> list[str]:
        return []

    def lacking(self, needed: Ability, has: Ability) -> list[str]:
        """The names of what the tool lacks and the user has not accepted."""
        names = (str(ability.name).lower() for ability in needed & ~has)
        return [name for name in names if name not in self.accept_missing]


class LiveSettings(_AnyTool):
    start: Literal["trigger", "command"] = "trigger"
    watchdog_s: float = Field(default=0.25, ge=0.05, le=5)
    delay_s: float = Field(default=0.005, ge=0, le=1)  # assumed until the link is measured
    extra_delay_s: float = Field(default=0.0, ge=0, le=1)  # inside the tool, and not measurable
    braking_rpm_per_s: float = Field(default=20_000, gt=0)
    sample_rate_hz: float = Field(default=250, ge=10, le=10_000)  # assumed until the tool says
    max_speed_rpm: float = Field(default=600, gt=0)

    @abstractmethod
    def build(self, folder: Path) -> LiveDriver: ...

    def timing(self, abilities: Ability) -> ToolTiming:
        return ToolTiming(
            self.delay_s + self.extra_delay_s,
            self.braking_rpm_per_s,
            self.sample_rate_hz,
            Ability.SHIFT in abilities,
            self.max_speed_rpm,
        )


class ProgrammedSettings(_AnyTool):
    numbers: dict[str, Annotated[int, Field(ge=0, le=999)]] = Field(default_factory=dict)
    download: bool = False
    listen_only: bool = False
    tells_angle_past_snug: ClassVar[bool] = True

    @abstractmethod
    def build(self, folder: Path) -> ProgrammedDriver: ...

    def timing(self, abilities: Ability) -> ToolTiming:
        """The controller stops by itself, so no delay of the link counts."""
        return ToolTiming(delay_s=0.0)

    def blind_spots(self, programs: Sequence[Program]) -> Iterator[str]:
        """What the controller's results cannot show of these programs, a sentence each."""
        if self.download:
            return
        yield (
            "Its results do not show a reverse phase. Check on the controller that no program "
            "backs the bolt off after tightening."
        )
        if names := _names([program for program in programs if program.compensate_prevailing]):
            yield (
                f"The station cannot check that the controller's program for {names} compensates "
                "the prevailing torque."
            )


class LineSettings(LiveSettings):
    driver: Literal["line"]

    def build(self, folder: Path) -> LiveDriver:
        driver = LineDriver(self.endpoint)
        if "sample_rate_hz" in self.model_fields_set:
            driver.check_rate(self.sample_rate_hz)
        return driver


class ModbusSettings(LiveSettings):
    driver: Literal["modbus"]
    map: str
    unit: int = Field(default=1, ge=0, le=255)
    timeout_s: float = Field(default=0.2, ge=0.01, le=5)

    @property
    def files(self) -> list[str]:
        return [self.map]

    def build(self, folder: Path) -> LiveDriver:
        register_map = load_model(folder / self.map, RegisterMap)
        driver = ModbusDriver(self.endpoint, register_map, self.unit, self.timeout_s)
        driver.check_rate()
        return driver


class KolverLiveSettings(LiveSettings):
    driver: Literal["kolver-live"]
    program_number: int = Field(ge=1, le=200)

    def build(self, folder: Path) -> LiveDriver:
        return KolverLiveDriver(self.endpoint, self.program_number)


class OpenProtocolSettings(ProgrammedSettings):
    driver: Literal["open-protocol"]
    revisions: dict[int, Annotated[int, Field(ge=1, le=999)]] = Field(default_factory=dict)
    torque_unit: str = "N·m"
    traces: bool = True
    trace_byte_order: Literal["auto", "big", "little"] = "auto"

    def build(self, folder: Path) -> ProgrammedDriver:
        return OpenProtocolDriver(
            self.endpoint,
            revisions=self.revisions,
            torque_unit=self.torque_unit,
            traces=self.traces,
            trace_byte_order=self.trace_byte_order,
        )

    def blind_spots(self, programs: Sequence[Program]) -> Iterator[str]:
        yield from super().blind_spots(programs)
        if names := _names([program for program in programs if _least_rundown_deg(program)]):
            unless = " unless the result has a curve from the trigger on" if self.traces else ""
            yield (
                f"The controller may not show the rundown of {names}{unless}, so a bolt that was "
                "tight already may pass. Switch on the controller's own rehit detection."
            )
        is_stated = self.revisions.get(60, self.revisions.get(61)) in _STATES_ANGLE_START
        names = _names([program for program in programs if program.strategy != "torque"])
        if names and not is_stated:
            yield (
                "Its results do not say where the angle counts from. Without a curve, the station "
                f"has to trust that {names} counts it from the snug torque. Check that on the "
                "controller, or pin revisions = { 61 = 8 } if it has that revision."
            )


class KolverSettings(ProgrammedSettings):
    driver: Literal["kolver"]
    unit: int = Field(default=0, ge=0, le=255)
    fine_curve: bool = True

    def build(self, folder: Path) -> ProgrammedDriver:
        return KolverDriver(self.endpoint, unit=self.unit, fine_curve=self.fine_curve)


class KilewsSettings(ProgrammedSettings):
    driver: Literal["kilews"]
    tells_angle_past_snug: ClassVar[bool] = False

    def build(self, folder: Path) -> ProgrammedDriver:
        return KilewsDriver(self.endpoint)

    def blind_spots(self, programs: Sequence[Program]) -> Iterator[str]:
        yield from super().blind_spots(programs)
        yield (
            "Its results show no rundown and no angle past snug, only the whole rotation in steps "
            "of 36°. A bolt that was tight already may pass, unless the whole rotation is a step "
            "or more below the least rundown."
        )


def _least_rundown_deg(program: Program) -> float | None:
    return next((s.min_angle_deg for s in program.steps if s.action is Action.RUNDOWN), None)


def _names(programs: Sequence[Program]) -> str:
    return " or ".join(f"'{program.name}'" for program in programs)


def _fold_driver(table: Any) -> Any:
    """The model is chosen by this key, so its case must be mended before there is one."""
    if isinstance(table, dict) and (key := next((k for k in table if fold(k) == "driver"), None)):
        table["driver"] = fold(table.pop(key))
    return table


ToolSettings = Annotated[
    LineSettings
    | ModbusSettings
    | KolverLiveSettings
    | OpenProtocolSettings
    | KolverSettings
    | KilewsSettings,
    Field(discriminator="driver"),
    BeforeValidator(_fold_driver),
]
