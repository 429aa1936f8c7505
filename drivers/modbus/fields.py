"""One value in Modbus memory, and its conversion from and to words. No I/O."""

import math
import struct
from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    field_validator,
    model_validator,
)


def _folded(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


Table = Annotated[Literal["holding", "input", "coil", "discrete"], BeforeValidator(_folded)]
WordOrder = Annotated[Literal["high_first", "low_first"], BeforeValidator(_folded)]
Address = Annotated[int, Field(ge=0, le=0xFFFF)]
BIT_TABLES = ("coil", "discrete")

_FORMATS = {"u16": ">H", "s16": ">h", "u32": ">I", "s32": ">i", "f32": ">f"}
_MAX_COUNTS = 2**48


class MapPart(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @field_validator("*", mode="before")
    @classmethod
    def _is_no_stray_flag(cls, given: Any, info: ValidationInfo) -> Any:
        if isinstance(given, bool) and info.field_name not in ("value", "zeroed_at_start"):
            raise ValueError("cannot be true or false.")
        return given


class Register(MapPart):
    """Where a number lies and how it is coded. Addresses are those on the wire, from 0."""

    address: Address
    table: Table = "holding"
    type: Annotated[Literal["u16", "s16", "u32", "s32", "f32"], BeforeValidator(_folded)] = "u16"
    word_order: WordOrder = "high_first"

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if self.table in BIT_TABLES and self.type != "u16":
            raise ValueError(f"a {self.table} is one bit. Remove 'type'.")
        if self.address + self.width > 0x10000:
            raise ValueError("ends past address 65535. Correct 'address'.")
        return self

    @property
    def width(self) -> int:
        return struct.calcsize(_FORMATS[self.type]) // 2

    @property
    def modulus(self) -> int:
        """Where a counter of this type wraps."""
        return 1 << 16 * self.width

    def overlaps(self, other: "Register") -> bool:
        offset = other.address - self.address
        return self.table == other.table and -other.width < offset < self.width

    def decode(self, words: Sequence[int]) -> float:
        packed = struct.pack(f">{self.width}H", *self._ordered(words))
        number: float = struct.unpack(_FORMATS[self.type], packed)[0]
        return number

    def encode(self, number: float) -> list[int]:
        """Raises ValueError when the number does not fit."""
        try:
            raw = number if self.type == "f32" else round(number)
            packed = struct.pack(_FORMATS[self.type], raw)
        except (struct.error, OverflowError) as error:
            raise ValueError(
                f"{number:g} does not fit the {self.type} at {self.address}"
            ) from error
        return self._ordered(struct.unpack(f">{self.width}H", packed))

    def _ordered(self, words: Sequence[int]) -> list[int]:
        return list(words if self.word_order == "high_first" else reversed(words))


class ScaledRegister(Register):
    """A physical value: the register times `scale` times `sign`, in the unit of its name."""

    scale: float = Field(default=1.0, gt=0)
    sign: Literal[1, -1] = 1
    resolution: float = Field(default=0.001, gt=0)  # of an f32, which has none of its own

    @property
    def step(self) -> float:
        """What one count is worth."""
        return self.resolution if self.type == "f32" else self.scale

    def counts(self, words: Sequence[int]) -> int | None:
        """The value in steps, or None when it is not a usable number."""
        number = self.decode(words) * self.sign
        if self.type == "f32":
            number *= self.scale / self.resolution
        return round(number) if math.isfinite(number) and abs(number) < _MAX_COUNTS else None

    def value(self, words: Sequence[int]) -> float:
        return self.decode(words) * self.sign * self.scale

    def words(self, value: float) -> list[int]:
        """Rounded toward zero, so that no speed or limit is ever more than was asked."""
        number = value * self.sign / self.scale
        if not math.isfinite(number):
            raise ValueError(f"{value} is not a number")
        return self.encode(number if self.type == "f32" else math.trunc(round(number, 6)))

    def scaled(self, factor: float) -> Self:
        return self.model_copy(update={"scale": self.scale * factor})


class Condition(Register):
    """True when the bits of `mask` equal `equals`, or without `equals` when any is set."""

    mask: int = Field(default=0xFFFFFFFF, gt=0, le=0xFFFFFFFF)
    equals: int | None = Field(default=None, ge=0)

    @model_validator(mode="after")
    def _can_hold(self) -> Self:
        if self.type == "f32":
            raise ValueError("an f32 has no bits to test. Use an integer type.")
        if not self.bits:
            raise ValueError("'mask' has no bit within this register. Correct it or 'type'.")
        if self.equals is not None and self.equals & ~self.bits:
            raise ValueError("'equals' has bits outside 'mask', so it can never be true.")
        return self

    @property
    def bits(self) -> int:
        return self.mask & (1 if self.table in BIT_TABLES else self.modulus - 1)

    def holds(self, words: Sequence[int]) -> bool:
        bits = int(self.decode(words)) & self.bits
        return bool(bits) if self.equals is None else bits == self.equals


class Write(Register):
    """A constant to write."""

    value: int = Field(gt=-(2**64), lt=2**64)

    @model_validator(mode="after")
    def _is_writable(self) -> Self:
        if self.table not in ("holding", "coil"):
            raise ValueError(f"the {self.table} table cannot be written. Use holding or coil.")
        if self.table == "coil" and self.value not in (0, 1):
            raise ValueError("a coil takes the value 0 or 1.")
        self.encode(self.value)
        return self
