"""From `rampc new` and one logged minute to a controller that drives a MuJoCo base among posts.

Usage: python benchmarks/fit_in_mujoco.py [KIND ...] [--minutes N] [--true-pose] [--seed S]

It runs on simulated time, without ROS. A random driver steers through the safety filter. The exit
status is 1 if the fit fails, or after a contradiction, a tube escape or a collision.
"""

from __future__ import annotations

import argparse
import json
import math
import sys
import tempfile
from collections import Counter, deque
from pathlib import Path

import numpy as np

import rampc_ros as rampc
from rampc_ros.cli.main import main as command

sys.path.insert(0, str(Path(__file__).parents[1] / "examples/nav2"))
from base import STEP, Base, Build

BUILDS = {
    "differential_drive": Build(servo=0.15),
    "skid_steer": Build(axles=(0.1, -0.1)),
}
TOP_SPEEDS = {"differential_drive": 0.5, "skid_steer": 1.0}
#: The physics steps in a sample, and the least and the most until a command reaches the servos.
SAMPLE, DELAYS = round(0.1 / STEP), (15, 22)
#: A skid-steered base's driver counts with a track so many times as wide, since the wheels skid.
SKID_FACTOR = 1.8
WALLS = [(5, 0, 0.1, 5), (-5, 0, 0.1, 5), (0, 5, 5, 0.1), (0, -5, 5, 0.1)]
POSTS = [(x, y, 0.15) for x in (-3, -1, 1.5, 3.2) for y in (-3, -1.2, 1.2, 3)]


class Robot:
    """A base whose commands come late. A skid-steered one takes its heading from a gyro."""

    def __init__(self, build: Build, true_pose: bool, seed: int, **scenery: list) -> None:
        self.base, self.random = Base(build, **scenery), np.random.default_rng(seed)
        self.pose, self.distance = np.zeros(3), 0.0
        self._true_pose, self._acting = true_pose, np.zeros(2)
        self._aims: deque[np.ndarray] = deque()

    def advance(self, sent: np.ndarray) -> None:
        base, delay = self.base, self.random.integers(*DELAYS, endpoint=True)
        for step in range(SAMPLE):
            self._acting = sent if step == delay else self._acting
            odometry, pose = base.odometry.copy(), base.pose
            skids = len(base.build.axles) > 1
            base.drive(self._acting[0], self._acting[1] * (SKID_FACTOR if skids else 1), STEP)
            move = complex(*(base.odometry - odometry)[:2]) * np.exp(-1j * odometry[2])
            turn = base.odometry[2] - odometry[2]
            if self._true_pose or skids:
                turn = math.remainder(base.pose[2] - pose[2], math.tau)
            if self._true_pose:
                move = complex(*(base.pose - pose)[:2]) * np.exp(-1j * pose[2])
            move *= np.exp(1j * self.pose[2])
            self.pose = self.pose + np.array([move.real, move.imag, turn])
            self.distance += abs(move)

    def wish(self, problem: rampc.Problem) -> np.ndarray:
        """Return what a driver asks for, who changes course every 2 s and now and then rests."""
        if not self._aims:
            rests = self.random.random() < 0.2
            self._aims.extend(
                [self.random.uniform(-1, 1, 2) * problem.inputs.upper * (not rests)] * 20
            )
        return self._aims.popleft()


def fitted_file(kind: str, robot: Robot, folder: Path) -> Path | None:
    """Write the template, edit its numbered lines, log a minute on an open floor, and fit."""
    new, guess, log, fitted = (folder / n for n in ("new.yaml", "a.json", "a.csv", "fitted.yaml"))
    command(["new", str(new), "--robot", kind])
    document, build = json.loads(json.dumps(rampc.load_problem(new).document)), robot.base.build
    document["constants"].update(track=build.track, top_speed=TOP_SPEEDS[kind], top_turn=2)
    ahead, aside = build.length / 2 + 0.005, max(build.width, build.track + 0.02) / 2
    corners = [[ahead, aside], [-ahead, aside], [-ahead, -aside], [ahead, -aside]]
    document["obstacles"]["footprint"] = corners
    guess.write_text(json.dumps(document))
    problem, sent, rows = rampc.load_problem(guess), np.zeros(2), []
    most = 0.1 * np.array([entry.max_rate for entry in problem.inputs])
    for sample in range(600):
        sent = sent + np.clip(robot.wish(problem) - sent, -most, most)
        rows.append([sample / 10, *robot.pose, *sent])
        robot.advance(sent)
    np.savetxt(log, rows, "%.6f", ",", header="time,x,y,heading,speed,turn", comments="")
    return None if command(["fit", str(guess), str(log), "-o", str(fitted)]) else fitted


def drive(file: Path, robot: Robot, samples: int) -> bool:
    """Filter the driver's commands. Tell whether all went well."""
    controller, reasons, escapes = rampc.AdaptiveController(file), Counter[str](), 0
    problem = controller.design.problem
    noise, guaranteed = np.array([state.noise for state in problem.measured]), 0
    base = robot.base
    for sample in range(samples):
        if sample % 2 == 0:
            mount = base.build.lidar, 0, 0
            controller.add_scan(base.scan(), base.angles, robot.pose, mount)
        step = controller.step(robot.pose, desired_input=robot.wish(problem))
        robot.advance(step.input)
        reasons[step.reason_code.name.lower()] += 1
        if step.guaranteed:
            low, high = step.tube_min[1][:3] - noise, step.tube_max[1][:3] + noise
            guaranteed += 1
            escapes += bool(((robot.pose < low) | (robot.pose > high)).any())
    contradictions = controller.estimator.contradictions + reasons["contradicted"]
    print(
        f"{guaranteed} of {samples} steps guaranteed, {robot.distance:.0f} m driven, "
        f"{contradictions} contradictions, {escapes} tube escapes, "
        f"{'a' if robot.base.touched else 'no'} collision. Reasons: {dict(reasons)}"
    )
    return not (contradictions or escapes or robot.base.touched)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("kinds", nargs="*", default=list(BUILDS))
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--true-pose", action="store_true", help="in place of wheel odometry")
    parser.add_argument("--seed", type=int, default=0)
    args, passed = parser.parse_args(), True
    for kind in args.kinds:
        with tempfile.TemporaryDirectory() as folder:
            file = fitted_file(kind, Robot(BUILDS[kind], args.true_pose, args.seed), Path(folder))
            robot = Robot(BUILDS[kind], args.true_pose, args.seed + 1, boxes=WALLS, posts=POSTS)
            passed &= file is not None and drive(file, robot, round(600 * args.minutes))
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
