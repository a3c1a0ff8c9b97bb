import math

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from torchflock.core.quantities import parse_angle, parse_number


@pytest.mark.parametrize(
    ("text", "radians"),
    [
        ("0.42", 0.42),
        ("pi", math.pi),
        ("-pi/2", -math.pi / 2),
        ("2pi/15", 2 * math.pi / 15),
        ("2 * PI / 15", 2 * math.pi / 15),
        ("0.3π", 0.3 * math.pi),
        ("24deg", 2 * math.pi / 15),
        ("90 °", math.pi / 2),
        ("1e-1rad", 0.1),
    ],
)
def test_angles(text, radians):
    assert parse_angle(text) == pytest.approx(radians)


@pytest.mark.parametrize(
    "text", ["", "deg", "pi/0", "pi+1", "2 3", "1,5", "nan", "1e999", "__import__('os')", "9" * 99]
)
def test_bad_angles_are_refused(text):
    with pytest.raises(ValueError, match=r"angle|zero|comma|long"):
        parse_angle(text)


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_numbers_read_back(value):
    assert float(parse_number(repr(value))) == value


@settings(max_examples=500)
@given(st.text("0123456789.e+-_*/pidgra πx,", max_size=12))
@example("1e9999/1e9999")
def test_any_text_gives_a_finite_angle_or_a_value_error(text):
    try:
        angle = parse_angle(text)
    except ValueError:
        return
    assert math.isfinite(angle)
