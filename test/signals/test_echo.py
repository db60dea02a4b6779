import numpy as np
import pytest
from support.documents import variant

from rampc_ros.signals.applied_input import Echo

MS = 1_000_000


@pytest.mark.parametrize(
    ("heard", "fault"),
    [
        ([(101, 3.1)], ""),
        ([(100, 1), (102, np.float32(3.1)), (140, 3.1)], ""),
        ([], "no applied input"),
        ([(101, 2)], "differs"),
        ([(101, None)], "differs"),
        ([(101, 3.1), (120, 0), (130, 3.1)], "differs"),
        ([(103, 3.1)], "later than the latency"),
    ],
)
def test_a_command_counts_as_applied_only_if_it_acts_in_time_and_stays(heard, fault):
    echo = Echo(variant("joint", latency=0.002))
    echo.hear(51 * MS, np.array([1.0]))
    echo.expect(np.array([3.1]), 100 * MS)
    for ms, value in heard:
        echo.hear(ms * MS, None if value is None else np.array([value]))
    assert fault in echo.fault and bool(fault) == bool(echo.fault)
