import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.cell.shift import run_shift


@pytest.mark.slow
def test_a_seed_reproduces_its_run_in_another_process():
    how = {"layout": "two tools", "parts": 5, "only": ["crash", "late replies", "wrong bolt"]}
    code = f"from tests.cell.shift import run_shift; print(run_shift(1, **{how}).digest)"
    there = subprocess.run(
        [sys.executable, "-c", code],
        cwd=Path(__file__).parents[2],
        env={**os.environ, "PYTHONHASHSEED": "1"},
        capture_output=True,
        text=True,
        check=True,
    )
    assert there.stdout.strip() == run_shift(1, **how).digest != run_shift(2, **how).digest
