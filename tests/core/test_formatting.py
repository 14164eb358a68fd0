import pytest

from thetatune import formatting


@pytest.mark.parametrize(
    ("seconds", "written"),
    [(0.2, "1 s"), (59.6, "1 min"), (95, "1 min 35 s"), (4080, "1 h 8 min"), (46_000, "13 h"), (1e9, "11,574 d")],
)
def test_a_duration_has_no_false_precision(seconds, written):
    assert formatting.duration(seconds) == written


def test_zero_has_no_sign():
    assert [formatting.signed(text) for text in ("12.3", "0.0", "-0.0123")] == ["+12.3", "0.0", "−0.0123"]


def test_significant_digits_keep_the_integer_part():
    assert [formatting.significant(number, 3) for number in (1234567, 999.7, 0.0020137, -0.0)] == [
        "1234567",
        "1000",
        "0.00201",
        "0",
    ]


@pytest.mark.parametrize(
    ("parts", "whole"),
    [((1, 1, 1), [34, 33, 33]), ((5, 990, 5), [1, 99, 0]), ((0.996, 0.004), [100, 0]), ((0, 0), [0, 0])],
)
def test_percentages_add_up(parts, whole):
    assert formatting.percentages(parts) == whole


def test_a_likelihood_is_never_rounded_to_certainty():
    assert [formatting.probability(los) for los in (1.0, 0.9512, 1e-9)] == ["> 99.9%", "95.1%", "< 0.1%"]
