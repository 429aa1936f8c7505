from tests.drivers.conftest import bench

__all__ = ["bench"]
