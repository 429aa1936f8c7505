from toy_wrench.driver import ToySettings
from toy_wrench.simulator import SIMULATOR

from simulators.conformance import ProgrammedConformance


class TestToy(ProgrammedConformance):
    settings = ToySettings
    simulator = SIMULATOR
