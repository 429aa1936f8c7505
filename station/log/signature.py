"""Signatures: named integer channels at the device's own resolution, packed without loss."""

import math
import struct
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Self

import numpy as np

from station.log.canonical import MAX_EXACT_INTEGER

ENCODING = "delta-planes-zlib"

_MAX_VALUES = 2**24  # a constant channel takes one byte, whatever length it claims
_ZLIB_LEVEL = 4  # on real curves 1 % larger than the default, and a quarter faster


@dataclass(frozen=True, slots=True)
class Channel:
    """Counts as the device reported them. A count times `scale` is in the unit of the name."""

    scale: float
    counts: Sequence[int]


@dataclass(frozen=True, slots=True)
class Signature:
    """Equally long channels, such as `time_s`, `angle_deg` and `torque_nm`. Any may be absent."""

    channels: Mapping[str, Channel]

    def __post_init__(self) -> None:
        if len({len(channel.counts) for channel in self.channels.values()}) != 1:
            raise ValueError("a signature needs one or more channels of the same length")
        if not all(math.isfinite(channel.scale) for channel in self.channels.values()):
            raise ValueError("a channel's scale is a finite number")

    @classmethod
    def from_channels(cls, channels: Sequence[Mapping[str, Any]]) -> Self:
        """From the `channels` of a signature's record."""
        return cls({str(c["name"]): Channel(float(c["scale"]), c["counts"]) for c in channels})

    def __len__(self) -> int:
        return len(next(iter(self.channels.values())).counts)

    def values(self, name: str) -> list[float] | None:
        """One channel in its unit, or None where the device did not record it."""
        if (channel := self.channels.get(name)) is None:
            return None
        # By the decimal fraction, 3 counts of 0.1 are 0.3 and not 0.30000000000000004.
        numerator, denominator = Fraction(str(channel.scale)).as_integer_ratio()
        return [count * numerator / denominator for count in channel.counts]


def as_array(counts: Sequence[int]) -> np.ndarray:
    """Raises ValueError for counts that would be stored as other numbers than were hashed."""
    try:
        array = np.frombuffer(struct.pack(f"{len(counts)}q", *counts), dtype=np.int64)
    except struct.error:
        array = np.asarray(counts, dtype=float)
        if array.ndim != 1 or not np.array_equal(array, np.rint(array)):
            raise ValueError("a channel's counts are whole numbers") from None
    if array.min(initial=0) < -MAX_EXACT_INTEGER or array.max(initial=0) > MAX_EXACT_INTEGER:
        raise ValueError("a channel's counts lie within ±2**53")
    return array.astype(np.int64, copy=False)


def pack(channels: Sequence[Sequence[int] | np.ndarray]) -> bytes:
    """Neighbouring samples differ little, so the high bytes of their deltas compress away."""
    return zlib.compress(b"".join(map(_to_planes, channels)), _ZLIB_LEVEL)


def unpack(data: bytes, channel_count: int, samples: int) -> list[list[int]]:
    """The inverse of `pack`. Raises ValueError for anything that `pack` would not have written."""
    if channel_count * samples > _MAX_VALUES:
        raise ValueError("no station stores that many samples")
    inflater = zlib.decompressobj()
    try:
        planes = inflater.decompress(data, channel_count * (1 + 8 * samples) + 1)
    except zlib.error as error:
        raise ValueError(f"the samples do not decompress: {error}") from error
    channels = []
    for _ in range(channel_count):
        counts, planes = _from_planes(planes, samples)
        channels.append(counts)
    if planes or inflater.unused_data or not inflater.eof:
        raise ValueError("the samples do not have the stated length")
    return channels


def _to_planes(counts: Sequence[int] | np.ndarray) -> bytes:
    deltas = np.array(counts, dtype=np.int64)
    deltas[1:] -= deltas[:-1].copy()
    zigzag = ((deltas << 1) ^ (deltas >> 63)).astype("<u8")
    width = (int(zigzag.max(initial=0)).bit_length() + 7) // 8
    return bytes([width]) + zigzag.view(np.uint8).reshape(-1, 8).T[:width].tobytes()


def _from_planes(planes: bytes, samples: int) -> tuple[list[int], bytes]:
    if not planes or (width := planes[0]) > 8 or len(planes) <= width * samples:
        raise ValueError("the samples do not have the stated length")
    octets = np.zeros((samples, 8), dtype=np.uint8)
    end = 1 + width * samples
    octets[:, :width] = np.frombuffer(planes[1:end], dtype=np.uint8).reshape(width, samples).T
    zigzag = octets.view("<i8").ravel()
    return np.cumsum((zigzag >> 1) ^ -(zigzag & 1)).tolist(), planes[end:]
