"""Measure how the time and the peak memory of ``rampc replay`` grow with the length of a log.

Usage: python benchmarks/replay_scale.py [--samples N] [--logs csv dense mcap sqlite3]

Each log is replayed at a tenth of N samples and at N, in a process of its own. The exit status
is 1 if a replay needs 300 MB, or if ten times the samples cost over 12 times the time.
"""

from __future__ import annotations

import argparse
import json
import math
import os
import random
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

MOST_MEGABYTES = 300
MOST_GROWTH = 12
#: Seconds between the states of each kind of log. The problem's sample time is 0.05 s.
SPACING = {"csv": 0.05, "dense": 0.005, "mcap": 0.05, "sqlite3": 0.05}
GRAVITY_TORQUE, FRICTION, INERTIA = 7.5, 0.4, 0.5


def swinging_joint(samples: int, spacing: float) -> Iterator[tuple[int, float, float, float]]:
    """Yield the stamp in nanoseconds, q, dq and the torque of the ``joint`` example."""

    def acceleration(q: float, dq: float, torque: float) -> float:
        return (torque - GRAVITY_TORQUE * math.sin(q) - FRICTION * dq) / INERTIA

    draw, h = random.Random(0).uniform, spacing
    q, dq = 0.5, 0.0
    for k in range(samples):
        target = 0.8 + 0.5 * math.sin(1.5 * k * h)
        torque = 6 * math.sin(q) + 10 * (target - q) - 3 * dq + draw(-1, 1)
        yield k * round(h * 1e9), q, dq, torque
        torque += draw(-0.09, 0.09)
        a1 = acceleration(q, dq, torque)
        a2 = acceleration(q + h / 2 * dq, dq + h / 2 * a1, torque)
        a3 = acceleration(q + h / 2 * (dq + h / 2 * a1), dq + h / 2 * a2, torque)
        a4 = acceleration(q + h * (dq + h / 2 * a2), dq + h * a3, torque)
        q, dq = q + h * dq + h * h / 6 * (a1 + a2 + a3), dq + h / 6 * (a1 + 2 * (a2 + a3) + a4)


def write_log(path: Path, kind: str, samples: int) -> None:
    rows = swinging_joint(samples, SPACING[kind])
    if kind in ("csv", "dense"):
        with path.open("w") as stream:
            stream.write("time,q,dq,torque\n")
            stream.writelines(f"{t / 1e9},{q},{dq},{torque}\n" for t, q, dq, torque in rows)
        return
    import numpy as np
    from rosbags.rosbag2 import StoragePlugin, Writer

    from rampc_ros.logs.storage import known_types

    store = known_types()
    Time, Header = store.types["builtin_interfaces/msg/Time"], store.types["std_msgs/msg/Header"]
    with Writer(path, version=8, storage_plugin=StoragePlugin[kind.upper()]) as writer:
        topics = [
            writer.add_connection(f"/{name.lower()}", f"rampc_ros/msg/{name}", typestore=store)
            for name in ("State", "Command")
        ]
        for stamp, *values in rows:
            header = Header(Time(*divmod(stamp, 10**9)), "")
            for topic, part in zip(topics, (values[:2], values[2:]), strict=True):
                message = store.types[topic.msgtype](header, 0, [], np.array(part))
                writer.write(topic, stamp, store.serialize_cdr(message, topic.msgtype))


def measure(kind: str, samples: int) -> tuple[float, float]:
    """Return the processor seconds and the peak megabytes of one replay."""
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "log")
        # A child starts with its parent's peak memory, so the parent must stay small.
        subprocess.run([sys.executable, __file__, "--write", kind, str(samples), log], check=True)
        command = [sys.executable, "-m", "rampc_ros", "replay", "joint", str(log), "--json"]
        with tempfile.TemporaryFile() as output:
            child = subprocess.Popen(command, stdout=output, stderr=subprocess.DEVNULL)
            usage = os.wait4(child.pid, 0)[2]
            output.seek(0)
            answer = json.load(output)
    if not answer["ok"] or answer["samples"] != samples:
        sys.exit(f"The replay went wrong: {answer}")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--samples", type=int, default=1_000_000)
    parser.add_argument("--logs", nargs="+", choices=SPACING, default=list(SPACING))
    parser.add_argument("--write", nargs=3, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.write:
        write_log(Path(args.write[2]), args.write[0], int(args.write[1]))
        return 0
    measure("csv", 100)  # Fills the caches.
    passed = True
    print(f"{'log':8}{'samples':>10}{'seconds':>9}{'MB':>6}")
    for kind in args.logs:
        results = []
        for samples in (args.samples // 10, args.samples):
            seconds, megabytes = measure(kind, samples)
            print(f"{kind:8}{samples:10}{seconds:9.1f}{megabytes:6.0f}", flush=True)
            results.append(seconds)
            passed &= megabytes < MOST_MEGABYTES
        passed &= results[1] <= MOST_GROWTH * results[0]
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
