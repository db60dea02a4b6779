"""The map of seen space keeps its promise, and the trials notice when a term is left out."""

import ctypes
import inspect
import math
import textwrap
from functools import partial

import numpy as np
import pytest
from support.space_trials import (
    ROOM,
    body,
    erosion_trial,
    fence_trial,
    post_trial,
    space_trial,
    still_scan,
)

from rampc_ros.core import compiler
from rampc_ros.core.obstacles import NO_OBSTACLES
from rampc_ros.reachability import grid, library
from rampc_ros.reachability.grid import Grid
from rampc_ros.reachability.scans import Rays, Scan
from rampc_ros.reachability.seen_space import SeenSpace

SEEDS, TOLERANCE = range(6), 1e-6


def trial(**options):
    return partial(space_trial, **options)


_SPARSE = trial(beams=24, thinnest=0.1, posts=40)
_SWEEP = trial(sweep=(0.08, 0.4))
_SHIFTS = trial(drift=(0.1, 0, 0, 0), moves=[(0.08, 0), (-0.08, 0)] * 3)
_TURNS = trial(drift=(0, 0, 0, 0.02), moves=[(0, 0.4)] * 12, posts=8)
_LATE = partial(trial, late=True, posts=8)

#: A method, a piece of its text, what the mutant has in its place, and the trial that must notice.
PYTHON_MUTANTS = {
    "range noise": (Scan, "range_errors", "self.noise,", "0,", trial(range_noise=(0.03, 0))),
    "noise share": (Scan, "range_errors", "self.noise_share", "0", trial(range_noise=(0, 0.05))),
    "position noise": (SeenSpace, "add", "body.noise[:2].max()", "0", trial(noise=(0.02, 0))),
    "heading noise": (SeenSpace, "add", "body.noise[2]", "0", trial(noise=(0, 0.06))),
    "mount's lever": (
        Rays,
        "of",
        "abs(scan.mount)",
        "0",
        trial(noise=(0, 0.1), mount=0.29, posts=20),
    ),
    "interpolated position": (
        Rays,
        "of",
        "scan.pose_errors[:, :2].max(axis=1)",
        "0",
        trial(interpolation=(0.02, 0)),
    ),
    "interpolated heading": (
        Rays,
        "of",
        "+ scan.pose_errors[:, 2]",
        "+ 0 * scan.angles",
        trial(interpolation=(0, 0.06)),
    ),
    "order of the beams": (Rays, "points", "spread +", "", _SWEEP),
    "thinnest": (Rays, "outline", "(thinnest - aside)", "9", _SPARSE),
    "far end of a wedge": (Rays, "outline", "(cosine - sine)", "cosine", _SPARSE),
    "nearer beam": (Rays, "outline", "np.minimum(free, _following(free))", "free + 1", trial()),
    "drift": (SeenSpace, "move_to", "if moved else (0.0, 0.0)", "if 0 else (0, 0)", _SHIFTS),
    "slow drift": (
        SeenSpace,
        "move_to",
        "pose if moved else self._counted",
        "pose",
        trial(drift=(0.3, 0, 0, 0), noise=(0.002, 0), moves=[(0.004, 0)] * 40),
    ),
    "shift since a scan": (
        SeenSpace,
        "add",
        "shift + body",
        "body",
        _LATE(drift=(0.1, 0, 0, 0), moves=[(0.3, 0)]),
    ),
    "turn since a scan": (
        SeenSpace,
        "add",
        "turn + body",
        "body",
        _LATE(drift=(0, 0, 0, 0.05), moves=[(0, 1.5)]),
    ),
    "turn's lever": (
        SeenSpace,
        "_drift",
        "turn * (distance + body.jitter[0])",
        "0",
        trial(drift=(0, 0, 0.15, 0), moves=[(0.5, 0)], posts=12),
    ),
    "credit": (Grid, "free", "errors + _CREDIT * self.cell", "errors", trial()),
    "fence's radius": (Grid, "fence", "math.sqrt(0.5)", "0.6", fence_trial),
    "robot in unknown space": (SeenSpace, "obstacles", "if not self", "if 0 and self", fence_trial),
    "blind ring": (
        SeenSpace,
        "_empty",
        "if empty.any()",
        "if 0",
        partial(post_trial, then="it gives no return"),
    ),
}
#: A term of grid.h, the mutant's value, and the trial that must notice.
C_MUTANTS = {
    "shift": ("CELL_PARTS * shift", "0", _SHIFTS),
    "turn along x": ("fabs(i + 0.5 - x)", "0", _TURNS),
    "turn along y": ("fabs(j + 0.5 - y)", "0", _TURNS),
    "hypotenuse": ("shorter >> 1", "0", erosion_trial),
    "rise": ("least + CELL_PARTS", "least + 2 * CELL_PARTS", _SHIFTS),
    "unknown neighbour": ("least > 0", "1", _SHIFTS),
    "margin along x": ("left - margin", "left", trial(noise=(0.02, 0))),
    "margin along y": ("low[1] - widest", "low[1]", trial(noise=(0.02, 0))),
    "near an edge": ("sum < NEAR_EDGE / 2", "1", trial()),
    "fence": ("below[i] | above[i]", "0", fence_trial),
    "contradiction": ("1 + CELL_PARTS * disc[2]", "1e9", partial(post_trial, then="appears")),
    "other lidars": ("~lidar", "0", partial(post_trial, then="a lidar looks over it")),
}


def check(trial, mutate):
    """The true code passes a trial at the seed at which its mutant fails."""
    undo = mutate()
    seed = next((seed for seed in SEEDS if trial(seed) > TOLERANCE), None)
    undo()
    assert seed is not None
    assert trial(seed) <= TOLERANCE


@pytest.mark.parametrize("name", PYTHON_MUTANTS)
def test_a_missing_term_is_noticed(name, monkeypatch):
    owner, method, term, changed, trial = PYTHON_MUTANTS[name]
    text, scope = textwrap.dedent(inspect.getsource(getattr(owner, method))), {}
    assert text.count(term) == 1
    exec(text.replace(term, changed), vars(inspect.getmodule(owner)), scope)
    check(trial, lambda: monkeypatch.setattr(owner, method, scope[method]) or monkeypatch.undo)


@pytest.fixture(scope="module")
def mutant():
    """Put a build with all the mutants in the grid's place, and return its switch."""
    text = (library.FOLDER / "grid.h").read_text()
    text = text.replace(
        '#include "grid_interface.h"', compiler.include(library.FOLDER / "grid_interface.h")
    )
    for number, (term, value, _) in enumerate(C_MUTANTS.values(), 1):
        assert text.count(term) == 1, term
        text = text.replace(term, f"(mutant == {number} ? {value} : {term})")
    path = str(compiler.shared_library("grid_mutants", ["int mutant;\n" + text], ["-O1"]))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(library, "build", lambda *_: path)
        grid.grid_library.cache_clear()
        yield ctypes.c_int.in_dll(ctypes.CDLL(path), "mutant")
    grid.grid_library.cache_clear()


@pytest.mark.parametrize("name", C_MUTANTS)
def test_a_missing_term_of_the_grid_is_noticed(mutant, name):
    def mutate():
        mutant.value = 1 + list(C_MUTANTS).index(name)
        return partial(setattr, mutant, "value", 0)

    check(C_MUTANTS[name][2], mutate)


@pytest.mark.parametrize("seed", range(12))
def test_no_obstacle_is_in_free_space_with_every_error_at_once(seed):
    errors = {"range_noise": (0.01, 0.03), "noise": (0.003, 0.01), "interpolation": (0.003, 0.01)}
    motion = {"sweep": (0.02, 0.1), "drift": (0.03, 0.005, 0.02, 0.03), "moves": [(0.05, 0.1)] * 6}
    options = {"beams": (60, 720)[seed % 2], "late": seed % 3 == 0, "mount": 0.08, "posts": 10}
    assert space_trial(seed, **errors, **motion, **options) <= TOLERANCE


@pytest.mark.parametrize("far", [0, 1e7])
def test_the_map_follows_the_robot_and_keeps_its_size(far):
    """Far from the origin, round-off is larger, and the map allows for it."""
    space = SeenSpace(body())
    for step in range(30):
        pose = np.array([far + 0.1 * step, far - 0.07 * step, 0])
        space.move_to(pose)
        space.add(still_scan([9, *[math.inf] * 359], pose=pose, empty_range=0.5))
    here, fence = complex(*pose[:2]), space.obstacles(NO_OBSTACLES).centres.dot((1, 1j))
    assert space.grid.cells.shape == (200, 200) and np.abs(fence - here).min() > 0.45
    assert space.grid.is_free(here - 0.7 + 0.49j, 0.1) and not space.grid.is_free(here + 0.5, 0.0)


def test_rest_wears_nothing_away():
    space, rng = (
        SeenSpace(body(0.1, (0.1, 0.1, 0.1, 0.1), (0.002, 0.005))),
        np.random.default_rng(0),
    )
    space.move_to(np.zeros(3))
    free = np.count_nonzero(space.grid.cells)
    for _ in range(400):
        space.move_to(rng.choice([-1, 1], 3) * (0.002, 0.002, 0.005))
    assert np.count_nonzero(space.grid.cells) == free


@pytest.mark.parametrize("near", [-math.inf, 0.06])
def test_the_body_s_own_returns_are_ignored_and_a_new_one_touches_it(near):
    space, ranges = SeenSpace(body()), np.full(360, ROOM)
    ranges[100:108] = near
    space.move_to(np.zeros(3))
    for _ in range(2):
        assert space.add(still_scan(ranges, range_min=0.05))
        assert space.obstacles(NO_OBSTACLES).new == 0
    ranges[200] = near
    space.add(still_scan(ranges, range_min=0.05))
    assert space.obstacles(NO_OBSTACLES).new == 0
    ranges[:15] = near
    space.add(still_scan(ranges, range_min=0.05))
    touches = space.obstacles(NO_OBSTACLES)
    assert touches.new == 15 and touches.centres[:15, 0] == pytest.approx(0.1, abs=0.005)


def test_repeated_ranges_keep_their_first_pose_until_the_robot_has_surely_moved():
    lidar, ranges = SeenSpace(body(noise=(0.01, 0.03))).lidar("scan"), np.full(360, ROOM)
    scans = [lidar.dated(still_scan(ranges, pose=(x, 0, 0))) for x in (0, 0.019, 0.021)]
    assert scans[1].poses.tolist() == [[[0, 0, 0]]] and scans[2] is None
    assert lidar.dated(still_scan(ranges + 1e-9, pose=(0.021, 0, 0))).poses[0, 0, 0] == 0.021
