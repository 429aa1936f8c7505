"""Friction coefficients, nut factors and slip coefficients by name."""

from station.calc.band import Band

_LUBRICANTS = {  # Machinery's Handbook gives each to ±20 %
    "graphite": 0.07,
    "molybdenum disulfide": 0.11,
    "machine oil": 0.15,
    "cadmium-plated": 0.12,
    "zinc-plated": 0.17,
    "steel on bronze": 0.15,
    "stainless on silver": 0.14,
    "titanium on steel with graphite": 0.08,
    "titanium with molybdenum disulfide": 0.10,
}

FRICTION = {
    "A": Band(0.04, 0.10),
    "B": Band(0.08, 0.16),
    "C": Band(0.14, 0.24),
    "D": Band(0.20, 0.35),
    **{name: Band.around(friction, 0.2) for name, friction in _LUBRICANTS.items()},
}

NUT_FACTORS = {
    # Shigley gives one value each.
    "black": Band(0.30, 0.30),
    "zinc-plated": Band(0.20, 0.20),
    "lubricated": Band(0.18, 0.18),
    "cadmium-plated": Band(0.16, 0.16),
    "anti-seize": Band(0.12, 0.12),
    "grip nut": Band(0.09, 0.09),
    # Bickford gives the ranges that were measured.
    "as received": Band(0.158, 0.267),
    "measured cadmium": Band(0.153, 0.328),
    "measured zinc": Band(0.262, 0.398),
    "black oxide": Band(0.109, 0.279),
    "baked PTFE": Band(0.064, 0.142),
    "moly paste": Band(0.14, 0.17),
    "moly grease": Band(0.10, 0.16),
    "machine oil": Band(0.20, 0.225),
    "spindle oil": Band(0.21, 0.23),
    "carnauba wax": Band(0.12, 0.165),
    "phosphate and oil": Band(0.15, 0.23),
    "copper anti-seize": Band(0.08, 0.23),
}

SLIP_FRICTION = {  # Bickford; the low end where he gives a range
    "clean and unpainted": 0.45,
    "mill scale": 0.35,
    "galvanized": 0.16,
    "galvanized and brushed": 0.30,
    "grit blasted": 0.331,
    "sand blasted": 0.47,
    "zinc sprayed": 0.422,
}
