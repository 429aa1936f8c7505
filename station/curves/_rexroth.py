"""Reads the JSON results of Bosch Rexroth controllers: the CS351's, and the Nexo hand tool's."""

import math
from typing import Annotated

from pydantic import BaseModel, BeforeValidator, Field, StrictFloat, ValidationError

from station.curves._curve import Curve, build_curve
from station.curves._hints import Hints
from station.errors import InputError
from station.files.tables import ANGLE, TIME, TORQUE, Quantity

# Exports by way of XML or a database quote their numbers. Strict, because `true` is not 1 N·m.
_Number = Annotated[StrictFloat, BeforeValidator(lambda v: float(v) if isinstance(v, str) else v)]
_MAX_VALUES = 1_000_000


class NoGraphError(InputError):
    """The result may be sound, but it came without a curve."""


class _Graph(BaseModel):
    time: list[_Number | None] = Field([], alias="time values")
    angle: list[_Number | None] = Field([], alias="angle values")
    torque: list[_Number | None] = Field([], alias="torque values")

    def values(self, quantity: Quantity) -> list[float | None]:
        return {TIME: self.time, ANGLE: self.angle, TORQUE: self.torque}[quantity]


class _Step(BaseModel):
    speed: float = 0
    graph: _Graph = _Graph.model_validate({})


class _Cycle(BaseModel):
    steps: list[_Step] = Field(alias="tightening steps")
    torque_unit: str = Field("", alias="torque unit")


def read_rexroth(text: str, hints: Hints) -> Curve:
    """Join the steps' graphs, whose time and angle run on from one to the next."""
    if text.count(",") > _MAX_VALUES:
        raise InputError(f"more than the limit of {_MAX_VALUES:,} values. Cut out one tightening.")
    cycle = _parse(text)
    graphs = [step.graph for step in cycle.steps]
    scales = {ANGLE: hints.scale(ANGLE) or 1, TORQUE: hints.scale(TORQUE) or _torque_scale(cycle)}
    if hints.wants_time and any(graph.time for graph in graphs):
        scales[TIME] = hints.scale(TIME) or 1
    channels = {quantity: _join(graphs, quantity, scale) for quantity, scale in scales.items()}
    return build_curve(channels, lambda index: f"sample {index + 1}", _notes(cycle))


def _parse(text: str) -> _Cycle:
    try:
        return _Cycle.model_validate_json(text)
    except ValidationError as error:
        problem = error.errors(include_input=False)[0]
        place = " > ".join(str(key + 1 if isinstance(key, int) else key) for key in problem["loc"])
        prefix = f"{place}: " if place else ""
        raise InputError(
            f"not a Rexroth result: {prefix}{problem['msg']:.100}. "
            "Export it again, or save the curve as a table of time_s,angle_deg,torque_nm."
        ) from error


def _torque_scale(cycle: _Cycle) -> float:
    if scale := TORQUE.scale_of(cycle.torque_unit):
        return scale
    raise InputError(
        f"'torque unit' is {cycle.torque_unit!r:.60}, which is no known unit. {TORQUE.ask_for_unit}"
    )


def _join(graphs: list[_Graph], quantity: Quantity, scale: float) -> list[float]:
    joined: list[float] = []
    for number, graph in enumerate(graphs, start=1):
        values = graph.values(quantity)
        if len(values) != len(graph.torque):
            raise InputError(
                f"step {number}: {len(values)} {quantity.name} values for {len(graph.torque)} "
                "torque values. Export the result again."
            )
        joined += (math.nan if value is None else value * scale for value in values)
    if not joined:
        raise NoGraphError(
            "no step has a graph. Set the controller to send curves with its results."
        )
    return joined


def _notes(cycle: _Cycle) -> list[str]:
    steps = enumerate(cycle.steps, start=1)
    notes = [f"step {number} has no graph." for number, step in steps if not step.graph.torque]
    if all(step.speed < 0 for step in cycle.steps):
        notes.append("every step turns backwards: a loosening run, or a left-hand thread.")
    return notes
