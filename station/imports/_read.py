"""Reads curve files as results. A bad file is yielded, not raised, so that it costs no other."""

import hashlib
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from station.curves import MAX_BYTES, Curve, Hints, is_json, read_delimited
from station.errors import InputError, within
from station.files.text import read_text
from station.imports._folders import Found
from station.imports._recorded import NO_VERDICT, RecordedFile, signature_of
from station.imports._rexroth import read_report
from station.log import Result


def read_files(
    files: Iterable[Found | InputError], hints: Hints
) -> Iterator[RecordedFile | Found | InputError]:
    """One entry for each. A guess that proves to be no curve comes back as it is."""
    for file in files:
        if isinstance(file, InputError):
            yield file
            continue
        try:
            yield _read(file.name, hints)
        except InputError as error:
            yield file if file.is_guess else error


def _read(name: str, hints: Hints) -> RecordedFile:
    text = read_text(Path(name), max_bytes=MAX_BYTES)
    with within(name):
        return (read_report if is_json(text) else _read_table)(name, text, hints)


def _read_table(name: str, text: str, hints: Hints) -> RecordedFile:
    """A table holds no verdict, and nothing here could give one."""
    curve = read_delimited(text, hints)
    peak = int(np.argmax(curve.torque_nm))
    result = Result(
        evaluation="NOK",
        reasons=[NO_VERDICT],
        torque_nm=curve.torque_nm[peak],
        angle_deg=curve.angle_deg[peak],
        notes=["loosening"] if _is_loosening(curve, peak) else [],
        simulated=False,
    )
    key = hashlib.sha256(text.strip().encode(errors="replace")).hexdigest()
    signature = signature_of(curve)
    return RecordedFile(name=name, key=key, result=result, signature=signature, remarks=curve.notes)


def _is_loosening(curve: Curve, peak: int) -> bool:
    """A left-hand thread runs backwards too, but peaks at the end of its turn."""
    before_deg = curve.angle_deg[peak] - curve.angle_deg[0]
    after_deg = max(curve.angle_deg[peak:]) - curve.angle_deg[peak]
    return min(curve.angle_sign, curve.torque_sign) < 0 and before_deg < after_deg
