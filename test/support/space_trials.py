"""Trials of the map of seen space: no obstacle may be nearer to a free cell than its value says."""

import math
from functools import cache

import numpy as np
from scipy.spatial import KDTree
from support.reach_plants import plant

import rampc_ros as rampc
from rampc_ros.core.obstacles import NO_OBSTACLES
from rampc_ros.reachability.body import Body
from rampc_ros.reachability.grid import Grid
from rampc_ros.reachability.seen_space import SeenSpace
from rampc_ros.signals.scan import LidarSettings, Mount, placed_scan

ROOM = 0.8
DRIFT_KEYS = ("m_per_m", "m_per_rad", "rad_per_m", "rad_per_rad")


@cache
def body(thinnest=0.1, drift=(0, 0, 0, 0), noise=(0, 0)):
    """A robot 0.2 m across, whose map reaches 1 m. The noise is the position's and heading's."""
    space = {"thinnest": thinnest, "range": 1, "drift": dict(zip(DRIFT_KEYS, drift, strict=True))}
    section = {"position": ["x", "y"], "heading": "h", "clearance": 0.1}
    document = plant(
        {"x": noise[0], "y": noise[0], "h": noise[1]},
        ["u", "w"],
        {"a": {"min": 0.9, "max": 1.1}},
        {},
        ["a * u * cos(h)", "a * u * sin(h)", "w"],
        obstacles={**section, "seen_space": {**space, "start_margin": 0.02}},
    )
    return Body(rampc.load_problem(document))


def ranges_to(posts, radius, origins, directions, room=ROOM):
    """Return how far each beam goes among posts, in a round room about the origin."""
    middle = -origins / directions
    ranges = middle.real + np.sqrt(room**2 - middle.imag**2)
    for post in posts:
        seen = (post - origins) / directions
        depths = seen.real - np.sqrt(np.abs(radius**2 - seen.imag**2))
        ranges = np.where((abs(seen.imag) < radius) & (depths > 0), np.fmin(depths, ranges), ranges)
    return ranges


def still_scan(ranges, source="scan", pose=(0, 0, 0), empty_range=0.0, range_min=0.0):
    """Return the scan of an exact lidar in the robot's middle, with beams all round."""
    beams = np.array(ranges, dtype=float), np.arange(len(ranges)) * math.tau / len(ranges)
    way = np.reshape(pose, (1, 1, 3)).astype(float), np.zeros((len(ranges), 3))
    settings = LidarSettings(0.005, 0.0, empty_range, 0.5)
    return placed_scan(source, beams, way, Mount.checked((0, 0, 0), ""), settings, range_min)


def overreach(space, points):
    """Return by how many cells the map overstates the distance from some obstacles' points."""
    grid = space.grid
    first = grid.sampled(1)[1]
    rows, columns = np.nonzero(grid.cells)
    at = (points - first) / grid.cell
    tree = KDTree(np.column_stack([at.real, at.imag]))
    gaps, nearest = tree.query(np.column_stack([columns, rows]), distance_upper_bound=14)
    near = np.isfinite(gaps)
    offsets = np.abs(tree.data[nearest[near]] - np.column_stack([columns, rows])[near])
    distances = np.hypot(*np.maximum(offsets - 0.5, 0).T)
    claimed = (grid.cells[rows, columns][near] - 1) / 1024
    return float(np.maximum(claimed - distances, distances == 0).max(initial=0.0))


def space_trial(
    seed,
    beams=360,
    thinnest=0.1,
    posts=4,
    range_noise=(0, 0),
    noise=(0, 0),
    mount=0.0,
    sweep=(0, 0),
    interpolation=(0, 0),
    drift=(0, 0, 0, 0),
    moves=(),
    late=False,
):
    """Take one scan with every error at its bound, move on, and return the map's `overreach`.

    Args:
        range_noise: In metres, and as a share of the range.
        noise, interpolation: The errors of the position and the heading, of either kind.
        sweep: How far the robot slides to its left, and turns, while it scans.
        moves: The distance and the angle by which the odometry then moves at each tick.
        late: Whether the scan is handed over only after those moves.
    """
    rng, space = np.random.default_rng(seed), SeenSpace(body(thinnest, drift, noise))
    centres = rng.uniform(0.35, 0.7, posts) * np.exp(2j * np.pi * rng.random(posts))
    circle = np.exp(2j * np.pi * np.arange(2000) / 2000)
    points = np.append(ROOM * circle, centres[:, None] + thinnest / 2 * circle[::10])

    heading, shares = rng.uniform(-3, 3), np.linspace(-0.5, 0.5, beams)
    angles = np.arange(beams) * math.tau / beams
    timings = np.array([shares, shares[::-1]])
    places, headings = 1j * np.exp(1j * heading) * sweep[0] * timings, heading + sweep[1] * timings
    true = rng.integers(2)
    facing = np.exp(1j * headings[true])
    origins, directions = places[true] + mount * facing, facing * np.exp(1j * angles)
    ranges = ranges_to(centres, thinnest / 2, origins, directions)
    ranges = np.maximum(ranges + range_noise[0], ranges / (1 - range_noise[1]))
    off = np.add(noise, interpolation)[[0, 0, 1]] * rng.choice([-1, 1], 3)
    poses = np.stack([places.real, places.imag, headings], axis=-1) + off
    way = poses, np.tile(np.array(interpolation, dtype=float)[[0, 0, 1]], (beams, 1))
    settings, placing = LidarSettings(*range_noise, 0.0, 0.5), Mount.checked((mount, 0, 0), "")
    scan = placed_scan("scan", (ranges, angles), way, placing, settings, 0.0)

    pose = np.array([0, 0, heading])
    space.move_to(pose + off)
    for _ in range(0 if late else 15):
        space.move_to(pose + off)
    if not late:
        space.add(scan)
    slide, sign = np.exp(2j * np.pi * rng.random()), rng.choice([-1, 1])
    for distance, angle in moves:
        # The world slides and turns in the odometry's frame, about where the robot was.
        shift, turn = np.reshape(drift, (2, 2)) @ (abs(distance), abs(angle))
        place = complex(*pose[:2])
        points = place + (points - place) * np.exp(1j * sign * turn) + shift * slide
        pose = pose + np.array([distance, 0, angle])
        # Noise hides as much of each move as it can.
        space.move_to(pose + off - np.sign([distance, 0, angle]) * np.array(noise)[[0, 0, 1]])
    if late:
        space.add(scan)
    assert np.count_nonzero(space.grid.cells) > 600
    return overreach(space, points)


def erosion_trial(seed):
    """Return by how many cells a move of the frame can exceed what a cell's value loses for it."""
    rng, grid = np.random.default_rng(seed), Grid(1.0, 20)
    grid.clear(0j)
    grid.cells[1:-1, 1:-1] = 5000
    place, shift, turn = complex(*rng.uniform(-1, 1, 2)), *rng.uniform(0, (0.3, 0.03))
    grid.follow(place, shift, turn)
    middles = np.arange(-17.5, 18)
    furthest = np.hypot(abs(middles - place.real) + 0.5, abs(middles[:, None] - place.imag) + 0.5)
    return (shift + turn * furthest - (5000 + 1024 - grid.cells[2:-2, 2:-2]) / 1024).max()


def fence_trial(seed):
    """Return by how many cells the fence misses the boundary of the free cells, or the robot."""
    rng, space = np.random.default_rng(seed), SeenSpace(body())
    space.move_to(np.zeros(3))
    space.add(still_scan(rng.uniform(0.3, 1.2, 12).repeat(30)))
    fence, (free, first) = space.obstacles(NO_OBSTACLES), space.grid.sampled(1)
    around = free[1:, 1:].astype(int) + free[1:, :-1] + free[:-1, 1:] + free[:-1, :-1]
    rows, columns = np.nonzero(around % 4)
    corners = first + space.grid.cell * (columns + 0.5 + 1j * (rows + 0.5))
    gaps, nearest = KDTree(fence.centres).query(np.column_stack([corners.real, corners.imag]))
    missed = (gaps - fence.radii[nearest]).max()
    # A robot that is put in unknown space, far from any fence, must still meet a disc.
    space.clear()
    space.move_to(np.zeros(3))
    space.move_to(np.array([0.6, 0, 0]))
    fence = space.obstacles(NO_OBSTACLES)
    gap = (np.hypot(*(fence.centres - (0.6, 0)).T) - fence.radii).min() - 0.1
    return max(missed, gap) / space.grid.cell


def post_trial(seed, then):
    """Show a post near the robot to one lidar, do something, and return the map's `overreach`."""
    rng, space = np.random.default_rng(seed), SeenSpace(body())
    post = 0.25 * np.exp(2j * np.pi * rng.random())
    directions = np.exp(1j * np.radians(np.arange(360)))
    with_post = ranges_to([post], 0.05, 0j, directions)
    space.move_to(np.zeros(3))
    if then == "appears":
        space.add(still_scan(np.full(360, ROOM)))
        for _ in range(12):
            space.move_to(np.zeros(3))
    space.add(still_scan(with_post))
    if then == "a lidar looks over it":
        space.add(still_scan(np.full(360, ROOM), "other"))
    if then == "it gives no return":
        space.add(still_scan(np.where(with_post < 0.5, math.inf, with_post), empty_range=5))
    hits = (with_post * directions)[with_post < 0.22]
    if then == "appears":
        return overreach(space, hits)
    return float(any(space.grid.is_free(hit, 0.0) for hit in hits))
