"""A replay in words."""

from station.control import Action
from station.replay._replay import AngleFrom, Criterion, Replay


def describe_criterion(criterion: Criterion) -> str:
    start = "the elastic origin" if criterion.angle_from is AngleFrom.ORIGIN else "snug"
    settings = {
        "to {:g} N·m": criterion.target_torque_nm,
        f"{{:g}}° past {start}": criterion.angle_deg,
        "{:g}° further": criterion.further_angle_deg,
        "snug at {:g} N·m": criterion.snug_torque_nm,
        "ratio {:g}": criterion.ratio,
        "window {:g}°": criterion.window_deg,
    }
    given = (wording.format(value) for wording, value in settings.items() if value)
    return ", ".join((f"{criterion.strategy.capitalize()} control", *given))


def describe_replay(replay: Replay, criterion: Criterion) -> str:
    """One line: where the criterion stops, or why it does not."""
    outcome = _stop(replay) if replay.stopped else f"no stop; {_why_no_stop(replay, criterion)}"
    if replay.yield_torque_nm is not None:
        outcome += f"; knee at {replay.yield_torque_nm:.5g} N·m, {replay.yield_angle_deg:.1f}°"
    return f"{replay.recording.name}: {outcome}"


def _stop(replay: Replay) -> str:
    place = f"stops at {replay.torque_nm:.5g} N·m, {replay.angle_deg:.1f}°"
    if replay.time_s is not None:
        place += f", {replay.time_s:.3f} s"
    if replay.angle_deg is not None and replay.snug_angle_deg is not None:
        place += f" ({abs(replay.angle_deg - replay.snug_angle_deg):.1f}° past snug)"
    return place


def _why_no_stop(replay: Replay, criterion: Criterion) -> str:
    curve = replay.recording.curve
    peak = f"the torque peaks at {curve.torque_sign * max(curve.torque_nm):.5g} N·m"
    if criterion.strategy == Action.TORQUE:
        return peak
    if replay.snug_angle_deg is None:
        return f"{peak} and does not hold the snug torque"
    turn_deg = max(curve.angle_deg) - curve.angle_sign * replay.snug_angle_deg
    end = f"the curve ends {turn_deg:.1f}° past snug"
    lacks_knee = criterion.strategy == Action.YIELD and replay.yield_torque_nm is None
    return f"{end} without a knee" if lacks_knee else end
