"""The keys of a `[tools.NAME]` table that describe the device.

A driver subclasses one of the two kinds, adds its own keys, and names that class in an entry point.
The station adds its keys, such as `program`. Nothing here opens a link.
"""

from abc import abstractmethod
from collections.abc import Iterable
from typing import Annotated, Any, ClassVar, Literal, Protocol, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from drivers import Endpoint, LiveDriver, ProgrammedDriver

__all__ = ["LiveDriverSettings", "Loader", "ProgrammedDriverSettings"]

Model = TypeVar("Model", bound=BaseModel)


class Loader(Protocol):
    def __call__(self, name: str, model: type[Model], /) -> Model:
        """Read a TOML file that a key names. The station logs it with its configuration."""


def _is_address(address: str) -> str:
    if not address.strip():
        raise ValueError('empty. Give a serial device such as "COM3", or "HOST:PORT".')
    return Endpoint(address.strip()).address


def _parity_letter(given: Any) -> str:
    word = str(given).strip().upper()
    return word[0] if word in ("NONE", "EVEN", "ODD") else word


def _as_number(given: Any) -> Any:
    return int(given) if given in ("1", "2") else given


class PortSettings(BaseModel):
    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True
    )

    address: Annotated[str, AfterValidator(_is_address)]
    baud: int = Field(default=115200, ge=300, le=12_000_000)
    parity: Annotated[Literal["N", "E", "O"], BeforeValidator(_parity_letter)] = "N"
    stop_bits: Annotated[Literal[1, 2], BeforeValidator(_as_number)] = 1

    @property
    def endpoint(self) -> Endpoint:
        return Endpoint(self.address, self.baud, self.parity, self.stop_bits)


class DriverSettings(PortSettings):
    why_not_probed: ClassVar[str | None] = None  # set it where connecting changes the device

    @property
    def bus_unit(self) -> int | None:
        """Tools with different units may share an address."""
        return None


class LiveDriverSettings(DriverSettings):
    """Of a tool that the station stops."""

    start: Literal["trigger", "command"] = "trigger"
    watchdog_s: float = Field(default=0.25, ge=0.05, le=5)
    delay_s: float = Field(default=0.005, ge=0, le=1)  # assumed until the link is measured
    extra_delay_s: float = Field(default=0.0, ge=0, le=1)  # inside the tool, and not measurable
    braking_rpm_per_s: float = Field(default=20_000, gt=0)
    sample_rate_hz: float = Field(default=250, ge=10, le=10_000)  # assumed until the tool says
    max_speed_rpm: float = Field(default=600, gt=0)

    @abstractmethod
    def build(self, load: Loader) -> LiveDriver:
        """Raises ValueError for settings that cannot work."""


class ProgrammedDriverSettings(DriverSettings):
    """Of a controller, which shuts off by itself."""

    reports_angle_past_snug: ClassVar[bool] = False  # or else it takes programs by torque only

    @abstractmethod
    def build(self, load: Loader) -> ProgrammedDriver:
        """Raises ValueError for settings that cannot work."""

    def blind_spots(self, *, with_rundown: str, by_angle: str) -> Iterable[str]:
        """What the results cannot show, a sentence each.

        The arguments name the programs that need a least rundown, and those that are judged by
        their angle past snug, as in "'a' or 'b'". They are empty where there is none.
        """
        return ()
