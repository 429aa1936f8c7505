"""A bolt's yield strength, modulus and expansion in service."""

from bisect import bisect_left
from dataclasses import dataclass

from station.calc._grades import ROOM_C, Grade
from station.calc.band import Band
from station.errors import InputError

_AS_AT_ROOM_C = Band(-50, 95)  # the handbooks ask for an allowance from 200 °F up
_STEPS_C = (ROOM_C, 200, 300, 400, 500, 600)

# EN 10269 from 200 °C up: yield strength in MPa, modulus in GPa, mean expansion in 1e-6/K
_LOW_ALLOY = ((196, 186, 177, 164, 127), (12.1, 12.9, 13.5, 13.9, 14.1))
_HOT = {
    "35B2": ((229, 192, 173), *_LOW_ALLOY),
    "25CrMo4": ((412, 363, 304, 235), *_LOW_ALLOY),
    "21CrMoV5-7": ((500, 460, 410, 350), *_LOW_ALLOY),
    "40CrMoV4-7": ((631, 593, 554, 470, 293), *_LOW_ALLOY),
    "X5CrNi18-10": ((127, 110, 98, 92), (186, 179, 172, 165), (16.5, 17, 17.5, 18)),
    "X21CrMoNiV12-1": ((530, 480, 420, 335), (200, 190, 179, 167), (11, 11.5, 12, 12.3)),
    "X6NiCrTiMoVB25-15-2": (
        (560, 540, 520, 490, 430),
        (200, 192, 183, 173, 162),
        (17.5, 17.8, 18, 18.2, 18.5),  # the handbook's 18.7 at 300 °C breaks the trend
    ),
    "NiCr20TiAl": (
        (568, 560, 540, 520, 500),
        (208, 202, 196, 189, 179),
        (12.6, 13.1, 13.5, 13.7, 14),
    ),
}


@dataclass(frozen=True)
class HotProperties:
    yield_mpa: float
    modulus_mpa: float
    expansion_per_k: float


def at_temperature(grade: Grade, celsius: float, stated_yield_mpa: float | None) -> HotProperties:
    """Interpolated, never extrapolated. A stated yield strength stands in for the tables."""
    yields, moduli, expansions = _HOT.get(grade.name, ((), (), ()))
    hottest = _STEPS_C[len(yields)] if yields else _AS_AT_ROOM_C.high
    if yields and ROOM_C < celsius <= hottest:
        return HotProperties(
            stated_yield_mpa or min(grade.yield_mpa, _between(celsius, grade.yield_mpa, *yields)),
            _between(celsius, grade.modulus_mpa, *(1e3 * gpa for gpa in moduli)),
            _between(celsius, grade.expansion_per_k, *(1e-6 * each for each in expansions)),
        )
    if stated_yield_mpa or celsius in _AS_AT_ROOM_C:
        strength = stated_yield_mpa or grade.yield_mpa
        return HotProperties(strength, grade.modulus_mpa, grade.expansion_per_k)
    raise InputError(
        f"loads.temperature_c: the strength of this bolt is known from {_AS_AT_ROOM_C.low:g} to "
        f"{hottest:g} °C, not at {celsius:.0f} °C. Give strength.hot_yield_mpa, or use a "
        "heat-resistant steel such as 21CrMoV5-7."
    )


def heating_temperature_c(stress_mpa: float, modulus_mpa: float, expansion_per_k: float) -> float:
    """How hot a bolt must be run down to reach the stress as it cools between rigid parts."""
    return stress_mpa / (modulus_mpa * expansion_per_k) + ROOM_C


def _between(celsius: float, *values: float) -> float:
    """Interpolates in `values`, which belong to the first of `_STEPS_C`."""
    upper = bisect_left(_STEPS_C, celsius)
    cool, hot = _STEPS_C[upper - 1], _STEPS_C[upper]
    before, after = values[upper - 1], values[upper]
    return before + (after - before) * (celsius - cool) / (hot - cool)
