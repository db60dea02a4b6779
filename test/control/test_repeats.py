"""A target that a program keeps sending is no decision to drive on."""

import pytest

from rampc_ros.control.repeats import Repeats


@pytest.mark.parametrize(
    ("targets", "repeated"),
    [
        ([(0, "a")], False),
        ([(0, "a"), (1, "b")], False),
        ([(0, "a"), (100, "a")], True),
        ([(0, "a"), (1, "b"), (2, "c")], True),
        ([(0, "a"), (1, "b"), (2, "c"), (6, "d")], False),
    ],
)
def test_only_a_different_target_outside_a_stream_is_new(targets, repeated):
    repeats = Repeats()
    found = [repeats.is_stream(time) | repeats.is_same(place) for time, place in targets]
    assert found[-1] == repeated
