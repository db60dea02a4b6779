"""The transform buffer, beside the real tf2."""

import json
import math
import os
import subprocess
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from rampc_ros import InputError
from rampc_ros.signals.transforms import MAX_FRAMES, TransformBuffer

SECOND, STILL = 10**9, ([0, 0, 0], [0, 0, 0, 1])
DEBIAN_PYTHON = ["/usr/bin/env", "-i", "/usr/bin/python3"]


def random_tree(random):
    """Return transforms in a shuffled order, and queries. Some trees fall into two parts."""
    names, transforms = [f"frame{k}" for k in range(8)], []
    for k, child in enumerate(names[1:], 1):
        parent, kind = names[random.integers(k)], random.random()
        stamps = [None] if kind < 0.4 else random.integers(100 * SECOND, 114 * SECOND, 12).tolist()
        for stamp in stamps if kind < 0.95 else []:
            turn = random.normal(size=4)
            pose = random.normal(size=3).tolist(), (turn / np.linalg.norm(turn)).tolist()
            transforms.append([parent, child, stamp, *pose])
    transforms = [transforms[k] for k in random.permutation(len(transforms))]
    times = [None, None, *random.integers(100 * SECOND, 115 * SECOND, 5).tolist(), transforms[0][2]]
    pairs = [random.choice(names, 2, replace=False).tolist() for _ in range(24)]
    return transforms, [[*pair, times[k % len(times)]] for k, pair in enumerate(pairs)]


def test_the_buffer_agrees_with_tf2_on_random_trees():
    absent = subprocess.run([*DEBIAN_PYTHON, "-c", "import tf2_py"], capture_output=True).returncode
    if absent and not os.environ.get("RAMPC_REQUIRE_TF2"):
        pytest.skip("python3-tf2 is not installed")
    random = np.random.default_rng(0)
    trees = [random_tree(random) for _ in range(100)]
    oracle = [*DEBIAN_PYTHON, "-I", Path(__file__).parents[1] / "support" / "tf2_oracle.py"]
    printed = subprocess.run(oracle, input=json.dumps(trees), capture_output=True, text=True)
    assert printed.returncode == 0, printed.stderr
    refused = found = 0
    for (transforms, queries), answers in zip(trees, json.loads(printed.stdout), strict=True):
        buffer = TransformBuffer()
        for transform in transforms:
            buffer.add(*transform)
        for query, answer in zip(queries, answers, strict=True):
            if answer is None:
                refused += 1
                with pytest.raises(InputError):
                    buffer.lookup(*query)
                continue
            (stamp, pose), ours, found = answer, buffer.lookup(*query), found + 1
            assert ours.stamp in (stamp, None)
            assert ours.pose[:3] == pytest.approx(pose[:3], abs=1e-6)
            turn = Rotation.from_euler("xyz", ours.pose[3:]).inv() * Rotation.from_quat(pose[3:])
            assert turn.magnitude() < 1e-6
    assert found > 1000 and refused > 300


@pytest.mark.parametrize(
    "transform",
    [
        ("a", "a", 1, *STILL),
        ("", "b", 1, *STILL),
        ("a", "b", 1, [math.nan, 0, 0], [0, 0, 0, 1]),
        ("a", "b", None, [0, 0, 0], [0, 0, 0, 0]),
    ],
)
def test_a_transform_that_means_nothing_is_refused(transform):
    with pytest.raises(InputError) as refusal:
        TransformBuffer().add(*transform)
    assert refusal.value.code == "bad_transform"


def test_a_loop_ends_the_search_and_the_frames_are_limited():
    buffer = TransformBuffer()
    for k in range(MAX_FRAMES):
        buffer.add(f"/f{(k + 1) % MAX_FRAMES}", f"f{k}", None, *STILL)
    for action, code in (
        (lambda: buffer.lookup("map", "f0"), "not_connected"),
        (lambda: buffer.add("f0", "one_more", None, *STILL), "too_many_frames"),
    ):
        with pytest.raises(InputError) as refusal:
            action()
        assert refusal.value.code == code
