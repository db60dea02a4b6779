import numpy as np
import pytest

from rampc_ros.signals.clock import UNKNOWN_GAP, SampleClock

MS = 1_000_000
EPOCH = 1_800_000_000_123_456_789


def samples(stamps, sample_time=0.05, latency=0.002):
    clock = SampleClock(sample_time, latency)
    return [sample for stamp in stamps if (sample := clock.offer(int(stamp)))]


def test_a_fast_sensor_gives_the_first_state_at_or_after_each_instant():
    stamps = [EPOCH + 1_700_000 * i for i in range(3000)]
    chosen = samples(stamps)
    assert [s.instant for s in chosen] == [EPOCH + 50 * MS * k for k in range(len(chosen))]
    assert all(s.stamp == min(t for t in stamps if t >= s.instant) for s in chosen)
    assert len(chosen) == 102
    assert not any(s.fault for s in chosen)


def test_a_period_that_is_no_whole_number_of_nanoseconds_does_not_drift():
    chosen = samples([EPOCH + round(k * 1e9 / 30) for k in range(20_000)], 1 / 30, 0.0)
    assert len(chosen) == 20_000
    assert not any(s.fault or s.delay for s in chosen)


def test_the_grid_settles_on_a_jittering_sensor_at_the_controllers_rate():
    jitter = np.random.default_rng(0).integers(0, 1_500_000, 400)
    jitter[0] = 1_500_000
    chosen = samples(50 * MS * np.arange(400) + jitter)
    assert len(chosen) == 400
    assert 1 <= sum(bool(s.fault) for s in chosen) <= 5
    assert all(0 <= s.delay <= 0.002 for s in chosen)


@pytest.mark.parametrize("rate", [1 - 1e-4, 1 + 1e-4])
def test_a_sensor_whose_clock_drifts_is_followed_with_few_faults(rate):
    chosen = samples([round(50 * MS * k * rate) for k in range(2000)])
    assert len(chosen) == 2000
    assert sum(bool(s.fault) for s in chosen) <= 55


def test_missing_and_late_samples_are_counted_and_leave_the_grid_alone():
    chosen = samples([t * MS for t in (0, 50, 150, 210, 250)])
    assert [s.instant // MS for s in chosen] == [0, 50, 150, 200, 250]
    assert [s.missed for s in chosen] == [0, 0, 1, 1, 0]
    assert [bool(s.fault) for s in chosen] == [False, False, True, True, False]


def test_a_sensor_that_changes_its_phase_is_found_again():
    chosen = samples([t * MS for t in (0, 50, 120, 170, 220, 270)])
    assert [bool(s.fault) for s in chosen] == [False, False, True, True, False, False]


def test_repeats_and_single_stragglers_are_ignored():
    chosen = samples([t * MS for t in (1000, 1050, 1050, 200, 1100, 9000, 1150)])
    assert [s.stamp // MS for s in chosen] == [1000, 1050, 1100, 1150]
    assert not any(s.fault for s in chosen)


def test_a_confirmed_jump_back_starts_a_new_grid_after_an_unknown_gap():
    chosen = samples([t * MS for t in (4950, 5000, 7, 57, 5050, 107)])
    assert [(s.stamp // MS, s.elapsed) for s in chosen[2:]] == [(57, UNKNOWN_GAP), (107, 1)]


def test_a_long_silence_is_one_gap():
    chosen = samples([t * MS for t in (0, 50, 60_000, 60_050)])
    assert (chosen[-1].elapsed, chosen[-1].late) == (1200, False)


def test_a_stamp_is_believed_to_the_nanosecond_unless_it_was_rounded():
    assert [s.delay for s in samples([0, 50 * MS + 900, 100 * MS])] == [0, 900e-9, 0]
    microseconds = [1000 * round(k * 1e6 / 30) for k in range(30)]
    floats = [int((EPOCH / 1e9 + k / 30) * 1e9) for k in range(30)]
    for stamps in (microseconds, floats):
        chosen = samples(stamps, 1 / 30)
        assert len(chosen) == 30 and not any(s.delay or s.fault for s in chosen)


def test_with_a_latency_beyond_a_sample_a_jittering_sensor_loses_no_sample():
    jitter = np.random.default_rng(0).integers(0, 2 * MS, 200)
    jitter[0] = 2 * MS
    chosen = samples(50 * MS * np.arange(200) + jitter, latency=0.065)
    assert len(chosen) == 200 and sum(bool(s.fault) for s in chosen) == 1
