"""The three stop criteria. Each asks: will the target be met after `lead_deg` more of turn?"""

from station.control.rise import Rise

_MIN_SPAN_TO_LEAD_DEG = 2.0  # a gradient over less is mostly noise


def torque_reached(rise: Rise, torque_nm: float, target_nm: float, lead_deg: float) -> bool:
    line = rise.latest
    if line and line.span_deg >= _MIN_SPAN_TO_LEAD_DEG and line.gradient > 0:
        torque_nm += line.gradient * lead_deg
    return torque_nm >= target_nm


def angle_reached(rise: Rise, angle_from: str, target_deg: float, lead_deg: float) -> bool:
    if angle_from == "origin" and not rise.steepest:
        return False
    turn_deg = turn_from(rise, angle_from)
    return turn_deg is not None and turn_deg + lead_deg >= target_deg


def yield_reached(rise: Rise, further_deg: float | None, lead_deg: float) -> bool:
    """A knee cannot be foreseen, so only a further angle is led."""
    if rise.knee is None or not further_deg:
        return rise.knee is not None
    return (rise.turn_deg or 0.0) + lead_deg >= rise.knee.end_deg + further_deg


def turn_from(rise: Rise, angle_from: str) -> float | None:
    """The furthest turn past the snug point or the elastic origin, once that is known."""
    turn_deg = rise.turn_deg
    start_deg = rise.origin_deg if angle_from == "origin" else rise.true_snug_deg
    return None if turn_deg is None or start_deg is None else turn_deg - start_deg
