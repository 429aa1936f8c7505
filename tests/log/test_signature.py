import pytest
from hypothesis import given
from hypothesis import strategies as st

from station.log import Channel, Signature
from station.log.signature import pack, unpack

counts = st.integers(-(2**53) + 1, 2**53 - 1)


@given(st.lists(st.tuples(counts, counts), max_size=50))
def test_packing_loses_nothing(samples):
    channels = [[a for a, _ in samples], [b for _, b in samples]]
    assert unpack(pack(channels), 2, len(samples)) == channels


@pytest.mark.parametrize(
    "damage", [lambda d: d[:-1], lambda d: d + b"\0", lambda d: b"", lambda d: d[::-1]]
)
def test_damaged_samples_are_refused(damage):
    with pytest.raises(ValueError, match="the samples"):
        unpack(damage(pack([[1, 5, 300]])), 1, 3)


@pytest.mark.parametrize("stated", [2, 4])
def test_a_wrong_sample_count_is_refused(stated):
    with pytest.raises(ValueError, match="stated length"):
        unpack(pack([[1, 5, 300]]), 1, stated)


def test_values_are_the_decimals_that_the_device_meant():
    signature = Signature({"torque_nm": Channel(0.1, [3, -7, 0])})
    assert signature.values("torque_nm") == [0.3, -0.7, 0.0]
    assert signature.values("angle_deg") is None


def test_channels_must_be_equally_long():
    with pytest.raises(ValueError, match="same length"):
        Signature({"a": Channel(1, [1]), "b": Channel(1, [1, 2])})
