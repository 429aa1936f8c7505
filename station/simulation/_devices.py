"""One simulated device for each driver."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import TypeVar

from drivers.modbus import RegisterMap
from simulators import kilews, kolver, open_protocol
from simulators.controller import Controller, Pset
from simulators.line import LineDevice
from simulators.modbus import ModbusDevice
from simulators.physics import Bolt, Spindle, SpindleSpec
from simulators.server import Device
from simulators.tool import Operator, Truth, VirtualTool
from station.calc import Joint, plan_tightening
from station.errors import InputError
from station.files.examples import EXAMPLES
from station.files.toml import load_model, suggest

Quirk = TypeVar("Quirk", bound=StrEnum)


class Driver(StrEnum):
    LINE = "line"
    MODBUS = "modbus"
    OPEN_PROTOCOL = "open-protocol"
    KOLVER = "kolver"
    KILEWS = "kilews"

    @property
    def is_live(self) -> bool:
        return self in (Driver.LINE, Driver.MODBUS)

    @property
    def usual_port(self) -> int | None:
        """None for a serial line. Modbus's own 502 needs privileges."""
        return {Driver.MODBUS: 5020, Driver.KOLVER: 5020, Driver.OPEN_PROTOCOL: 4545}.get(self)


@dataclass(frozen=True, slots=True, kw_only=True)
class Options:
    joint: Joint
    seed: int
    interval_s: float
    sample_rate_hz: float | None
    register_map: Path | None
    unit: int
    quirks: Sequence[str]


def build_device(
    driver: Driver, bolts: Iterator[Bolt], options: Options, on_finish: Callable[[Truth], None]
) -> Device:
    if driver.is_live:
        return _live_device(driver, bolts, options, on_finish)
    spindle = _spindle(options.sample_rate_hz, options.seed)
    controller = Controller(spindle, bolts, psets_for(options.joint), options.interval_s, on_finish)
    names = options.quirks
    match driver:
        case Driver.OPEN_PROTOCOL:
            return open_protocol.OpenProtocolDevice(controller, _quirks(names, open_protocol.Quirk))
        case Driver.KOLVER:
            return kolver.KolverDevice(controller, _quirks(names, kolver.Quirk))
    return kilews.KilewsDevice(controller, _quirks(names, kilews.Quirk))


def _live_device(
    driver: Driver, bolts: Iterator[Bolt], options: Options, on_finish: Callable[[Truth], None]
) -> Device:
    if options.quirks:
        raise InputError(f"--quirk: the {driver} simulator has none. Leave it out.")
    operator = Operator(options.interval_s)
    if driver is Driver.LINE:
        spindle = _spindle(options.sample_rate_hz, options.seed)
        return LineDevice(VirtualTool(spindle, bolts, operator, on_finish))
    path = options.register_map or EXAMPLES / "maps" / "buffered-spindle.toml"
    register_map = load_model(path, RegisterMap)
    rate_hz = register_map.buffer.sample_rate_hz if register_map.buffer else options.sample_rate_hz
    tool = VirtualTool(_spindle(rate_hz, options.seed), bolts, operator, on_finish)
    return ModbusDevice(tool, register_map, options.unit)


def _spindle(sample_rate_hz: float | None, seed: int) -> Spindle:
    return Spindle(SpindleSpec(sample_rate_hz) if sample_rate_hz else SpindleSpec(), seed)


def psets_for(joint: Joint) -> dict[int, Pset]:
    """Program 1 tightens the joint by torque and, where the joint allows it, program 2 by angle."""
    psets = {1: _pset(joint, "torque")}
    with suppress(InputError):
        psets[2] = _pset(joint, "angle")
    return psets


def _pset(joint: Joint, strategy: str) -> Pset:
    plan = plan_tightening(joint, strategy)
    return Pset(
        name=strategy,
        target_torque_nm=plan.target_torque_nm,
        min_torque_nm=plan.torque_window_nm.low,
        max_torque_nm=plan.torque_window_nm.high,
        snug_torque_nm=plan.snug_torque_nm,
        target_angle_deg=plan.control_angle_deg,
        min_angle_deg=plan.angle_window_deg.low,
        max_angle_deg=plan.angle_window_deg.high,
        final_speed_rpm=min(plan.final_speed_rpm, 20),
    )


def _quirks(names: Sequence[str], kind: type[Quirk]) -> list[Quirk]:
    for name in names:
        if name not in list(kind):
            raise InputError(f"--quirk: '{name}' is unknown. {suggest(name, kind)}")
    return [kind(name) for name in names]
