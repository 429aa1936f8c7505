"""The calculation core: from a described joint to a checked design and a tightening plan.

Joint → Fastener (size, strength, friction) → Stack (two springs) → TighteningPlan
                                                    ↓
                                       InService (loads and losses) → Calculation
"""

from station.calc._calculation import Calculation, calculate
from station.calc._display import Units
from station.calc._joint import Joint
from station.calc._plan import TighteningPlan, plan_tightening
from station.calc.band import Band

__all__ = [
    "Band",
    "Calculation",
    "Joint",
    "TighteningPlan",
    "Units",
    "calculate",
    "plan_tightening",
]
