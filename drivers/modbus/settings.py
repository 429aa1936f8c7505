"""`driver = "modbus"`."""

from pydantic import Field

from drivers.modbus import ModbusDriver, RegisterMap
from drivers.settings import LiveDriverSettings, Loader


class ModbusSettings(LiveDriverSettings):
    map: str
    unit: int = Field(default=1, ge=0, le=255)
    timeout_s: float = Field(default=0.2, ge=0.01, le=5)

    @property
    def bus_unit(self) -> int:
        return self.unit

    def build(self, load: Loader) -> ModbusDriver:
        driver = ModbusDriver(self.endpoint, load(self.map, RegisterMap), self.unit, self.timeout_s)
        driver.check_rate()
        return driver
