"""The worlds of the BARN benchmark (Perille, Truong, Xiao and Stone, 2020), and its score."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from scipy import ndimage, sparse, spatial

from benchmarks.barn.robot import POST_RADIUS, Points
from benchmarks.barn.runs import GOAL, START, evenly

FILE = Path(__file__).resolve().parents[3] / "shared" / "data" / "barn" / "worlds.npz"


def load_worlds(file: Path) -> dict[int, tuple[Points, Points]]:
    """Return the posts and the supplied path of each world, by its number."""
    with np.load(file) as stored:
        numbers = sorted(int(name[5:]) for name in stored.files if name.startswith("path_"))
        return {
            n: (stored[f"posts_{n}"].dot((1, 1j)), stored[f"path_{n}"].dot((1, 1j)))
            for n in numbers
        }


def score(path: Points, seconds: float) -> float:
    """Return an arrival's score, which is at most 0.5."""
    best = np.abs(np.diff(path)).sum() / 2
    return float(best / np.clip(seconds, 2 * best, 8 * best))


def roomy_path(posts: Points) -> Points:
    """Return a path that keeps to the middle of the gaps, as a global planner's would."""
    points = np.arange(-4.35, -0.14, 0.05)[:, None] + 1j * np.arange(
        START.imag, GOAL.imag + 0.01, 0.05
    )
    tree = spatial.KDTree(posts.view(float).reshape(-1, 2))
    room = tree.query(np.stack([points.real, points.imag], axis=-1))[0].ravel() - POST_RADIUS
    costs, nodes = 1 + (0.5 / room.clip(0.01)) ** 6, np.arange(points.size).reshape(points.shape)
    pairs = [
        (nodes[1:], nodes[:-1]),
        (nodes[:, 1:], nodes[:, :-1]),
        (nodes[1:, 1:], nodes[:-1, :-1]),
        (nodes[1:, :-1], nodes[:-1, 1:]),
    ]
    one, other = (
        np.concatenate([part.ravel() for part in side]) for side in zip(*pairs, strict=True)
    )
    points = points.ravel()
    weights = np.abs(points[one] - points[other]) * (costs[one] + costs[other])
    graph = sparse.coo_array((weights, (one, other)), shape=(points.size,) * 2)
    way, goal = [np.abs(points - START).argmin()], np.abs(points - GOAL).argmin()
    following = sparse.csgraph.dijkstra(graph.tocsr(), False, goal, return_predecessors=True)[1]
    while way[-1] != goal:
        way.append(following[way[-1]])
    return ndimage.gaussian_filter1d(evenly(points[way]), 2, mode="nearest")
