from tests.log.conftest import copy, log, original

__all__ = ["copy", "log", "original"]
