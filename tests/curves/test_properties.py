import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from station.curves import Curve
from station.errors import InputError

FRAGMENTS = st.sampled_from(
    [*'\n\n\n,,;\t "#[(.-', "0", "1", "2.5", "1,234", "1e308", "nan", "angle", "torque", "t", "Nm"]
)
NOISE = st.lists(FRAGMENTS | st.text(max_size=2), max_size=40).map("".join)
TABLE = "time_s,angle_deg,torque_nm\n0,1,2\n1,2.5,3\n2,4,5\n"
RESULT = (
    '{"torque unit":"Nm","tightening steps":'
    '[{"graph":{"angle values":[1,2,3],"torque values":[4,5,6]}}]}'
)


@st.composite
def damaged(draw, text):
    start = draw(st.integers(0, len(text)))
    return text[:start] + draw(NOISE) + text[start + draw(st.integers(0, 5)) :]


@settings(max_examples=400)
@given(st.binary() | NOISE | damaged(TABLE) | damaged(RESULT))
def test_any_content_is_a_sound_curve_or_refused(read, content):
    try:
        curve = read(content)
    except InputError:
        return
    assert len(curve.angle_deg) == len(curve.torque_nm) >= 2
    assert all(map(math.isfinite, [*(curve.time_s or ()), *curve.angle_deg, *curve.torque_nm]))


@given(
    torques=st.lists(st.floats(-1e6, 1e6), min_size=2, max_size=20),
    style=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,", "|,"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_what_is_written_is_read_back(read, torques, style, encoding):
    separator, decimal = style
    rows = [("Winkel[°]", "Moment[N·m]"), *((n + 0.5, torque) for n, torque in enumerate(torques))]
    text = "\n".join(separator.join(map(str, row)) for row in rows).replace(".", decimal)
    curve = read(text.encode(encoding))
    assert [curve.as_recorded(n).torque_nm for n in range(len(torques))] == torques


@pytest.mark.parametrize("angle_sign", [1, -1])
@pytest.mark.parametrize("torque_sign", [1, -1])
def test_tightening_is_positive_whichever_way_it_was_recorded(angle_sign, torque_sign):
    # Tightened, then undone further than it came, with one wild reading.
    angles = [*range(50), *range(50, -200, -1)]
    torques = [*range(50), *range(-35, 0), *[0] * 214, -9999]
    curve = Curve.from_recorded(
        None, [angle_sign * a for a in angles], [torque_sign * t for t in torques]
    )
    assert (list(curve.angle_deg), list(curve.torque_nm)) == (angles, torques)
    assert curve.as_recorded(49) == (None, angle_sign * 49, torque_sign * 49)
