"""The stress amplitude that a bolt endures."""

from station.calc.band import Band
from station.calc.units import INCH, KSI
from station.errors import InputError

_LEAST_MEAN_PER_YIELD = 0.3
_CUT_PER_ROLLED = 3.0 / 3.8  # the ratio of their stress concentration factors

_ENDURANCE = (  # Shigley, for rolled threads: grade, sizes in mm, MPa
    ("SAE 5", Band(INCH / 4, INCH), 18.6 * KSI),
    ("SAE 5", Band(INCH, 1.5 * INCH), 16.3 * KSI),
    ("SAE 7", Band(INCH / 4, 1.5 * INCH), 20.6 * KSI),
    ("SAE 8", Band(INCH / 4, 1.5 * INCH), 23.2 * KSI),
    ("8.8", Band(16, 36), 129),
    ("9.8", Band(1.6, 16), 140),
    ("10.9", Band(5, 36), 162),
    ("12.9", Band(1.6, 36), 190),
)


def vdi_amplitude_mpa(diameter_mm: float, mean_per_yield: float, *, rolled_last: bool) -> float:
    """For two million cycles. Rolling after heat treatment helps, the less the higher the mean."""
    if mean_per_yield < _LEAST_MEAN_PER_YIELD:
        raise InputError(
            f"loads.axial_min_n: VDI's fatigue limit holds for a mean load from 30 % of yield up, "
            f"not {mean_per_yield:.0%}. Raise the preload, or set methods.fatigue to 'goodman'."
        )
    rolled_first = 0.85 * (150 / diameter_mm + 45)
    return (2 - mean_per_yield) * rolled_first if rolled_last else rolled_first


def endurance_mpa(grade: str, diameter_mm: float, *, cut: bool) -> float:
    for name, sizes, rolled in _ENDURANCE:
        if name == grade and diameter_mm in sizes:
            return rolled * (_CUT_PER_ROLLED if cut else 1)
    raise InputError(
        f"methods.fatigue: no endurance strength is tabulated for {grade} in this size. "
        "Give strength.endurance_mpa."
    )


def goodman_amplitude_mpa(
    tensile_mpa: float, endurance_mpa: float, prestress_mpa: float, mean_per_amplitude: float
) -> float:
    """Where the load line, which starts at the prestress, meets Goodman's."""
    reserve = max(tensile_mpa - prestress_mpa, 0)
    return reserve / (max(mean_per_amplitude, 0) + tensile_mpa / endurance_mpa)
