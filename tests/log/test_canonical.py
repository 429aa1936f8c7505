import pytest
import rfc8785
from hypothesis import example, given
from hypothesis import strategies as st

from station.log.canonical import canonical, parse
from station.log.signature import as_array
from tests.log import checker
from tests.log.samples import ODD_JSON

exact = st.integers(-(2**53) + 1, 2**53 - 1)
floats = st.floats(allow_nan=False, allow_infinity=False)
scalars = st.none() | st.booleans() | exact | floats | st.text()
values = st.recursive(
    scalars, lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner), max_leaves=12
)


def assert_all_agree(value):
    text = canonical(value)
    assert text == rfc8785.dumps(value).decode() == checker.canonical(value)
    assert parse(text) == value
    assert canonical(parse(text)) == text


@given(values)
@example(ODD_JSON)
def test_any_json_has_one_form(value):
    assert_all_agree(value)


@given(st.floats(-10, 10))
def test_numbers_have_one_form_at_every_magnitude(digits):
    assert_all_agree([factor * 10.0**power for power in range(-9, 24) for factor in (1, digits)])


@given(st.lists(exact, min_size=16, max_size=20), st.lists(scalars, max_size=1))
@example([1] * 16, [1.0])
@example([1] * 16, [True])
def test_long_lists_of_counts_have_one_form(counts, other):
    assert_all_agree(counts + other)


@given(st.lists(exact))
def test_an_array_of_counts_has_the_form_of_their_list(counts):
    assert canonical(as_array(counts)) == rfc8785.dumps(counts).decode()


@pytest.mark.parametrize("length", [1, 16])
def test_an_integer_that_no_double_holds_has_no_form(length):
    with pytest.raises((ValueError, TypeError), match="exceeds"):
        canonical([2**53] * length)
