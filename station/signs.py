"""Which sign of a recorded torque and angle means tightening. Rigs count either way."""

from collections.abc import Sequence
from itertools import pairwise

_SPIKES_IGNORED = 3
_SAMPLES_PER_SPIKE = 20  # a short curve has no samples to spare


def side_of_peak(torque_nm: Sequence[float]) -> int:
    ordered = sorted(torque_nm)
    spikes = min(_SPIKES_IGNORED, len(ordered) // _SAMPLES_PER_SPIKE)
    return _sign(ordered[spikes] + ordered[-1 - spikes]) or 1


def turn_with_torque(angle_deg: Sequence[float], torque_nm: Sequence[float]) -> int:
    """A step votes with its torque, not its size, so that a reset of the angle is one vote."""
    steps = zip(pairwise(angle_deg), torque_nm[1:], strict=True)
    return _sign(sum(_sign(after - before) * torque for (before, after), torque in steps))


def _sign(value: float) -> int:
    return (value > 0) - (value < 0)
