import pytest

from thetatune_server.views import formatting


@pytest.mark.parametrize(
    ("seconds", "written"),
    [(0.2, "1 s"), (59.6, "1 min"), (95, "1 min 35 s"), (4080, "1 h 8 min"), (46_000, "13 h"), (1e9, "11,574 d")],
)
def test_a_duration_has_no_false_precision(seconds, written):
    assert formatting.duration(seconds) == written


@pytest.mark.parametrize(
    ("change", "c_end", "written"),
    [
        (12.345, 20, "+12.3"),
        (-0.01, 20, "0.0"),
        (-0.01234, 0.05, "−0.0123"),
        (0, 0, "0"),
        (1.5e9, 1e8, "+1500000000.0"),
    ],
)
def test_a_changes_precision_follows_c_end_and_zero_has_no_sign(change, c_end, written):
    assert formatting.signed(formatting.parameter_value(change, c_end)) == written


def test_significant_digits_keep_the_integer_part():
    assert [formatting.significant(number, 3) for number in (1234567, 999.7, 0.0020137, -0.0)] == [
        "1234567",
        "1000",
        "0.00201",
        "0",
    ]
