"""The controller's numbered results, kept whether or not anyone is connected."""

from collections.abc import Collection
from datetime import datetime
from typing import Any

from drivers.open_protocol.codec import Fields
from drivers.open_protocol.messages import LAYOUTS, LOOSENING, NM_PER, SIMULATOR_NAME, Mid, System
from simulators.controller import Cycle
from simulators.open_protocol._quirks import Quirk

_CAPACITY, _SHORT_CAPACITY = 10_000, 5
_RESTART_AFTER = 20
_MAX_TORQUE, _MAX_ANGLE = 9999.99, 99_999
_STATION = {"station_id": 1, "station_name": "Station 1"}
_OTHER_STATION = {"station_id": 2, "station_name": "Station 2"}
# Every status is good, and every other number zero.
_UNMEASURED: dict[str, Any] = {
    field.name: int(field.name.endswith("_status"))
    for field in LAYOUTS[Mid.RESULT][7]
    if field.kind in "ic"
}


def now() -> str:
    return datetime.now().astimezone().strftime("%Y-%m-%dT%H:%M:%S")


def greeting(quirks: Collection[Quirk]) -> Fields:
    return {
        "cell_id": 1,
        "channel_id": 1,
        "controller_name": SIMULATOR_NAME,
        "supplier_code": "SIM",
        "protocol_version": "2.16.0",
        "controller_serial": "SIM-1",
        "system_type": System.POWER_FOCUS_6000 if Quirk.SHARED_IDS in quirks else 0,
        "system_subtype": 1,
        "sequence_support": int(Quirk.LINK_LEVEL in quirks or Quirk.SKIPS_SEQUENCE in quirks),
        "linking_support": int(Quirk.LINKED_TRACES in quirks),
        "client_id": 1,
        "keep_alive_optional": 0,
        **_STATION,
    }


class Store:
    def __init__(self, quirks: Collection[Quirk]) -> None:
        self._quirks = quirks
        self._capacity = _SHORT_CAPACITY if Quirk.SHORT_HISTORY in quirks else _CAPACITY
        self._results: dict[int, Fields] = {}
        self._last_id = 0
        self._started = now()

    def add_tightening(self, cycle: Cycle) -> Fields:
        fields = self._describe(cycle)
        if Quirk.SHARED_IDS in self._quirks:
            self._add({**fields, **_OTHER_STATION, "vin": "OTHER STATION"})
            self._last_id += 1
        return self._add(fields)

    def add_loosening(self, of: Fields) -> Fields:
        return self._add({**of, "result_type": LOOSENING, "tightening_status": 1})

    def find(self, result_id: int) -> Fields | None:
        if Quirk.SHARED_IDS in self._quirks and result_id:
            below = (known for known in self._results if known <= result_id)
            return self._results.get(max(below, default=0))
        return self._results.get(result_id or self._last_id)

    def _add(self, fields: Fields) -> Fields:
        if Quirk.COUNTER_RESTARTS in self._quirks and self._last_id >= _RESTART_AFTER:
            self._results, self._last_id = {}, 0
        self._last_id += 1
        self._results[self._last_id] = {**fields, "tightening_id": self._last_id}
        while len(self._results) > self._capacity:
            del self._results[next(iter(self._results))]
        return self._results[self._last_id]

    def _describe(self, cycle: Cycle) -> Fields:
        pset, in_foot_pounds = cycle.pset, Quirk.FOOT_POUNDS in self._quirks
        torques_nm = {
            "torque": cycle.torque_nm,
            "torque_min": pset.min_torque_nm,
            "torque_max": pset.max_torque_nm,
            "torque_target": pset.target_torque_nm,
        }
        angles_deg = {
            "angle": cycle.angle_deg,
            "angle_min": pset.min_angle_deg,
            "angle_max": pset.max_angle_deg,
            "angle_target": pset.target_angle_deg or 0,
        }
        nm_per_unit = NM_PER["lbf·ft" if in_foot_pounds else "N·m"]
        fields = {
            **_UNMEASURED,
            **greeting(self._quirks),
            **{name: min(nm / nm_per_unit, _MAX_TORQUE) for name, nm in torques_nm.items()},
            **{name: min(round(deg), _MAX_ANGLE) for name, deg in angles_deg.items()},
            "vin": cycle.part_id,
            "pset_id": cycle.pset_number,
            "pset_name": pset.name,
            "strategy": 4 if pset.target_angle_deg else 2,
            "tightening_status": int(cycle.ok),
            "torque_status": 1 + cycle.torque_side,
            "angle_status": 1 + cycle.angle_side,
            "batch_status": 2,
            "error_status": (cycle.torque_side > 0) << 2 | (cycle.angle_side > 0) << 3,
            "error_status2": 0,
            "angle_decimal": min(cycle.angle_deg, _MAX_ANGLE),
            "tool_serial": "SIM-TOOL-1",
            "timestamp": now(),
            "pset_changed": self._started,
            "torque_unit": 2 if in_foot_pounds else 1,
            "result_type": 1,
        }
        return _with_odd_text(fields) if Quirk.ODD_TEXT in self._quirks else fields


def _with_odd_text(fields: Fields) -> Fields:
    return {
        **fields,
        "vin": fields["vin"] or "No BCode",
        "pset_name": f"  {fields['pset_name']} ÅÄÖ",
        "tool_serial": "  SIM-TOOL-1\x01\x01",
        "pset_changed": "Last Change Unknown",
        "rundown_angle": None,
        "error_status": None,
    }
