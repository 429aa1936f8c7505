"""The K-Ducer's wire addresses, which count from 0, and how values are packed into its words."""

import re
import struct
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

RESULT_WORDS = 67
COARSE_WORDS = 71
PROGRAM_WORDS = 115
VERSION_WORDS = 10
TOOL_WORDS = 3
BARCODE_WORDS = 8
STATUS_COILS = 8
FINE_CURVE_ON = 1291
CNM_PER_NM = 100

SIMULATOR_TOOL_SERIAL = int.from_bytes(b"SIMU")  # real ones have seven digits, and this has ten


class Coil(IntEnum):
    LEVER = 0
    MOTOR = 1
    SCREW_OK = 2
    SCREW_NOK = 3
    BATCH_DONE = 4
    LOCKED = 6
    READY = 7
    REMOTE_LEVER = 32
    LOCK = 34


class Input(IntEnum):
    TOOL = 125
    COARSE_TORQUE = 152
    COARSE_ANGLE = 223
    NEW_RESULT = 294  # reading it clears it
    RESULT = 295
    VERSION = 370
    LIVE = 405


class Holding(IntEnum):
    SEQUENCE = 7371
    PROGRAM = 7372
    SEQUENCE_MODE = 7374
    BARCODE = 7379
    COMMIT = 7789
    SELECTED_PROGRAM = 7790
    CLOCK = 8007
    FINE_CURVE = 8015


class Commit(IntEnum):
    ABANDON = 0
    BEGIN = 1
    END = 2


class Since(IntEnum):
    """The first firmware to have each feature."""

    FINE_CURVE = 38
    VOLATILE_PROGRAMS = 38
    CLOCK = 39
    FINE_CURVE_PER_CONNECTION = 40
    ECHOED_LIMITS = 40
    LIVE_VALUES = 41
    TOTAL_ANGLE = 41


class Model(NamedTuple):
    """A screwdriver."""

    name: str
    max_torque_nm: float
    min_speed_rpm: int
    max_speed_rpm: int

    @property
    def curve_step_nm(self) -> float:
        """Results always count in cN·m, but the small tools' curves count in mN·m."""
        return 0.001 if self.max_torque_nm <= 15 else 0.01

    def nearest_speed(self, rpm: float) -> int:
        return round(max(self.min_speed_rpm, min(rpm, self.max_speed_rpm)))


MODELS = {
    1: Model("KDS-PL6", 6, 50, 850),
    2: Model("KDS-PL10", 10, 50, 600),
    3: Model("KDS-PL15", 15, 50, 320),
    4: Model("KDS-MT1.5", 1.5, 50, 850),
    5: Model("KDS-PL20", 20, 20, 210),
    6: Model("KDS-PL30", 30, 20, 140),
    7: Model("KDS-PL35", 35, 20, 140),
    8: Model("KDS-PL45", 45, 20, 90),
    9: Model("KDS-PL50", 50, 20, 90),
    10: Model("KDS-PL70", 70, 10, 50),
    11: Model("KDS-PL3", 3, 50, 1800),
    12: Model("KDS-PL20S", 20, 20, 240),
}


def program_count(firmware: int) -> int:
    return 200 if firmware >= Since.VOLATILE_PROGRAMS else 64


def firmware_in(version: str) -> int | None:
    """The two digits after the last dot that has any. The text before them varies."""
    numbers = re.findall(r"\.(\d\d)", version)
    return int(numbers[-1]) if numbers else None


def to_bytes(words: Sequence[int]) -> bytes:
    return struct.pack(f">{len(words)}H", *words)


def to_words(data: bytes) -> list[int]:
    return list(struct.unpack(f">{len(data) // 2}H", data))


def to_text(data: bytes) -> str:
    return data.partition(b"\0")[0].decode("ascii", errors="replace").strip()


def text_words(text: str, count: int) -> list[int]:
    return to_words(text.encode("ascii", errors="replace")[: 2 * count].ljust(2 * count, b"\0"))
