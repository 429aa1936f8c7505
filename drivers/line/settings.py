"""`driver = "line"`."""

from drivers.line import LineDriver
from drivers.settings import LiveDriverSettings, Loader


class LineSettings(LiveDriverSettings):
    def build(self, load: Loader) -> LineDriver:
        driver = LineDriver(self.endpoint)
        if "sample_rate_hz" in self.model_fields_set:
            driver.check_rate(self.sample_rate_hz)
        return driver
