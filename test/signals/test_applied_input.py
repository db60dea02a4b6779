import numpy as np
import pytest
from support.documents import variant

from rampc_ros.signals.applied_input import AppliedInput

MS = 1_000_000


@pytest.mark.parametrize(
    ("heard", "fault"),
    [
        ([(101, 3.1)], ""),
        ([(100, 1), (102, np.float32(3.1)), (140, 3.1)], ""),
        ([], "applied_unheard"),
        ([(101, 2)], "applied_differs"),
        ([(101, None)], "applied_differs"),
        ([(101, 3.1), (120, 0), (130, 3.1)], "applied_differs"),
        ([(103, 3.1)], "applied_late"),
    ],
)
def test_a_command_counts_as_applied_only_if_it_acts_in_time_and_stays(heard, fault):
    echo = AppliedInput(variant("joint", latency=0.002))
    echo.hear(51 * MS, np.array([1.0]))
    echo.expect(np.array([3.1]), 100 * MS)
    for ms, value in heard:
        echo.hear(ms * MS, None if value is None else np.array([value]))
    found, _ = echo.review(150 * MS)
    assert (found.code if found else "") == fault


@pytest.mark.parametrize(
    ("offset", "value", "fault"),
    [
        (55, 3, ""),
        (65, 3, ""),
        (52, 3, "applied_early"),
        (70, 3, "applied_late"),
        (60, 20, "applied_differs"),
    ],
)
def test_with_a_long_latency_each_command_is_judged_in_its_own_window(offset, value, fault):
    echo, found = AppliedInput(variant("joint", latency={"min": 0.055, "max": 0.065})), []
    for k in range(8):
        found.append(echo.review(50 * k * MS))
        echo.expect(np.array([k]), 50 * k * MS)
        if k:
            late, acting = (offset, value) if k == 4 else (60, k - 1)
            echo.hear((50 * (k - 1) + late) * MS, np.array([acting]))
    assert [k for k, (words, _) in enumerate(found) if words] == ([5] if fault else [])
    assert not fault or found[5][0].code == fault
    assert not fault or np.max(found[5][1]) == value
