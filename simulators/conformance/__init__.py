"""What the station relies on in every driver, as tests for pytest. See docs/adding-a-driver.md.

A driver is tested against its simulator on loopback, and judged by the simulator's own record.
"""

import pytest

pytest.register_assert_rewrite("simulators.conformance._tests")

from simulators.conformance._tests import LiveConformance, ProgrammedConformance  # noqa: E402

__all__ = ["LiveConformance", "ProgrammedConformance"]
