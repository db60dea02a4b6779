"""Measure the nodes: start-up, state to command over DDS, the highest rate, and memory.

Usage: python -m benchmarks.nodes [start] [path] [rate] [memory]

It needs ROS, Linux and a quiet machine. Every part uses the ``joint`` example and the middleware's
default settings. ``memory`` takes minutes, and runs only if it is named.
The exit status is 1 if a target is missed.
"""

from __future__ import annotations

import argparse
import gc
import json
import math
import os
import signal
import statistics
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from threading import Event
from typing import Any

os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions

import rampc_ros as rampc
from rampc_ros.msg import Command, Plan, State
from rampc_ros.nodes.runner.processes import node_command
from rampc_ros.signals.parameter_files import write_parameters
from rampc_ros.simulation.plant import Plant

ECHO = """
import signal
import time
import rclpy
from rclpy.qos import qos_profile_sensor_data
from rampc_ros.msg import Command, State
signal.signal(signal.SIGINT, signal.SIG_DFL)
rclpy.init(signal_handler_options=rclpy.SignalHandlerOptions.NO)
node = rclpy.create_node("echo")
out = node.create_publisher(Command, "echo_out", 1)
answer = lambda state: out.publish(Command(step=state.step, names=["t"], values=[time.time()]))
node.create_subscription(State, "echo_in", answer, qos_profile_sensor_data)
rclpy.spin(node)
"""
RATES = (100, 50, 40, 30, 20)
RATE_TICKS = 2000
# The latency as a share of the sample time. The ellipsoid certifies the joint for no longer one.
LATENCY_SHARES = {"ellipsoid": 0.1, "zonotope": 0.5}
LATE = 2_000  # nanoseconds: enough to count as late, too little to show in the motion
SETTLING = 20  # samples that are left out at the start
# A signal only sets this, since an exception would break a call into rclpy.
STOP = Event()


class Bench:
    """A namespace with the processes under test, and this process's node."""

    def __init__(self, stack: ExitStack) -> None:
        self._stack = stack
        self._folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        self._remap = ["-r", f"__ns:=/bench_{uuid.uuid4().hex[:8]}"]
        self.node = rclpy.create_node("bench", cli_args=["--ros-args", *self._remap])
        stack.callback(self.node.destroy_node)
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(self.node)

    def spawn(self, command: list[str], **options: Any) -> subprocess.Popen[bytes]:
        options.setdefault("stderr", subprocess.DEVNULL)
        process = subprocess.Popen([*command, *self._remap], **options)
        self._stack.callback(end, process)
        return process

    def start(self, kind: str, problem: Any, **parameters: Any) -> subprocess.Popen[bytes]:
        """Start a node on a warm cache."""
        rampc.AdaptiveController(rampc.synthesize(problem))
        file, settings = self._folder / "problem.yaml", self._folder / f"{kind}.yaml"
        if not file.exists():
            file.write_text(json.dumps(dict(problem.document)))
        write_parameters(settings, {"problem": str(file), "simulation": True, **parameters})
        self.started = time.perf_counter()
        options = ("--params-file", str(settings), "--disable-external-lib-logs")
        with (self._folder / f"{kind}.log").open("wb") as log:
            remaps = ("-r", "/diagnostics:=diagnostics", "-r", "/clock:=clock")
            command = node_command(kind, *options, *remaps)
            return self.spawn(command, stderr=log)

    def log(self, kind: str) -> str:
        return (self._folder / f"{kind}.log").read_text()

    def start_loop(self, problem: Any, **parameters: Any) -> None:
        """Start the controller and the estimator, and wait until they are connected."""
        for kind in ("controller", "estimator"):
            self.start(kind, problem, state_timeout=60.0, **parameters)
        if not self.until(
            lambda: self.node.count_publishers("plan") and "Configured" in self.log("estimator")
        ):
            raise SystemExit(f"The nodes did not start: {self.log('controller')}")
        self.until(lambda: self.node.count_subscribers("state") == 2)
        # Fast DDS repeats a lost announcement after 3 s.
        self.until(lambda: False, 3.5)

    def ask(
        self, output: Any, heard: list[Any], state: Any, instant: int, optional: bool = False
    ) -> tuple[float, Any]:
        """Publish a state at ``instant``. Return the seconds until its answer, and the answer."""
        self.until(lambda: False, (instant - time.time_ns()) / 1e9 - 1e-3)
        time.sleep(max((instant - time.time_ns()) / 1e9 - 2e-4, 0))
        while time.time_ns() < instant:
            pass
        heard.clear()
        sent = time.perf_counter()
        output.publish(state)
        if not self.until(lambda: heard, 0.009 if optional else 10):
            if optional:
                return math.inf, None
            raise SystemExit(f"State {state.step} on {output.topic_name} went unanswered.")
        return heard[0][0] - sent, heard[0][1]

    def collect(self, kind: Any, topic: str) -> list[Any]:
        """Return a list that fills with (time of arrival, message)."""
        heard: list[Any] = []
        self.node.create_subscription(
            kind, topic, lambda message: heard.append((time.perf_counter(), message)), 100
        )
        return heard

    def until(self, condition: Callable[[], Any], seconds: float = 60.0) -> bool:
        limit = time.perf_counter() + seconds
        while not condition():
            if STOP.is_set():
                raise SystemExit("Interrupted.")
            if (left := limit - time.perf_counter()) <= 0:
                return False
            self._executor.spin_once(timeout_sec=min(left, 0.01))
        return True


def end(process: subprocess.Popen[bytes]) -> None:
    process.terminate()
    try:
        process.wait(10)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


@contextmanager
def bench() -> Iterator[Bench]:
    with ExitStack() as stack:
        yield Bench(stack)


def joint(**changes: Any) -> Any:
    document = rampc.load_problem("joint").document
    return rampc.load_problem({**document, "design": {"terminal": "tracking"}, **changes})


def megabytes(process: subprocess.Popen[bytes], key: str) -> float:
    lines = Path(f"/proc/{process.pid}/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(key)) / 1024


def stamped(values: Any, step: int, nanoseconds: int) -> Any:
    state = State(step=step, names=["q", "dq"], values=list(values))
    state.header.stamp.sec, state.header.stamp.nanosec = divmod(nanoseconds, 10**9)
    return state


def start_up(args: argparse.Namespace) -> bool:
    """From starting the controller's process until it is active, and its peak memory in use."""
    seconds, sizes = [], []
    # The last run lists its imports, which takes time of its own.
    for listing in ("", "", "", "1"):
        with bench() as b:
            states = b.node.create_publisher(State, "state", 1)
            commands = b.collect(Command, "command")
            os.environ["PYTHONPROFILEIMPORTTIME"] = listing
            controller = b.start("controller", joint(latency=0.005), estimator_wait=0.0)
            del os.environ["PYTHONPROFILEIMPORTTIME"]
            b.until(lambda: "Configured" in b.log("controller"))
            seconds.append(time.perf_counter() - b.started)
            for _ in range(400):
                states.publish(stamped([0.0, 0.0], 0, time.time_ns()))
                b.until(lambda: False, 0.05)
                if len(commands) > 3:
                    break
            else:
                raise SystemExit(f"No command came: {b.log('controller')}")
            sizes.append(megabytes(controller, "VmHWM"))
            cvxpy = "cvxpy" in b.log("controller")
    ready = statistics.median(seconds[:-1])
    print(f"Controller ready in {ready:.2f} s and {max(sizes):.0f} MB. CVXPY imported: {cvxpy}")
    return ready < 2 and max(sizes) < 250 and not cvxpy


def path(args: argparse.Namespace) -> bool:
    met = [
        path_in(name, args.samples, **changes)
        for name, changes in (("solving first", {}), ("with plan_ahead", {"plan_ahead": True}))
    ]
    return all(met)


def path_in(name: str, samples: int, **changes: Any) -> bool:
    """State to command at 20 Hz, against a bare rclpy node that only answers.

    The two take turns in each sample. Every other state is stamped late, so that it has to be
    taken back to its instant. Both times include the way there and back.
    """
    problem = joint(latency=0.005, solver={"mode": "fast"}, **changes)
    plant = Plant(problem)
    with bench() as b:
        states, echoes = (b.node.create_publisher(State, name, 1) for name in ("state", "echo_in"))
        commands, answers = (b.collect(Command, topic) for topic in ("command", "echo_out"))
        b.spawn([sys.executable, "-c", ECHO, "--ros-args", "--disable-external-lib-logs"])
        b.start_loop(problem)
        rows, start = [], time.time_ns() + 50_000_000
        for step in range(SETTLING + samples):
            stamp = start + step * 50_000_000 + step % 2 * LATE
            state = stamped(plant.measure(), step, stamp)
            # The first samples go unanswered if the first plan takes longer than the latency.
            ours, command = b.ask(states, commands, state, stamp, optional=step < SETTLING)
            rows.append((ours, b.ask(echoes, answers, state, stamp + 25_000_000)[0]))
            plant.advance([0.0] if command is None else command.values)
    times = 1e3 * np.array(rows[SETTLING:])
    punctual, late, bare = (
        np.median(times[::2, 0]),
        np.median(times[1::2, 0]),
        np.median(times[:, 1]),
    )
    print(
        f"State to command, {name}: {punctual / bare:.2f} times a bare echo's {bare:.2f} ms, and "
        f"{late / bare:.2f} times with a late stamp"
    )
    return bool(max(punctual, late) <= 2 * bare)


def missed_share(hertz: int, priority: int, tube: str) -> float:
    """Return the controller's own count of missed deadlines, for the joint sampled this fast.

    The deadline is the latency, a share of the sample time. With ``plan_ahead``, the solve has
    until the next sample.
    """
    period, ticks = 10**9 // hertz, RATE_TICKS
    timing = {"sample_time": 1 / hertz, "latency": LATENCY_SHARES[tube] / hertz, "plan_ahead": True}
    design = {"tube": tube} if tube == "zonotope" else {"terminal": "tracking"}
    problem = joint(**timing, solver={"mode": "fast"}, design=design)
    with bench() as b:
        states = b.node.create_publisher(State, "state", 1)
        commands, plans = b.collect(Command, "command"), b.collect(Plan, "plan")
        b.start_loop(problem, priority=priority)
        if "without priority" in b.log("controller"):
            raise SystemExit(b.log("controller"))
        plant, start, missed = Plant(problem), time.time_ns() + 50_000_000, 0
        for step in range(SETTLING + ticks):
            instant = start + step * period
            state = stamped(plant.measure(), step, instant)
            command = b.ask(states, commands, state, instant, optional=step < SETTLING)[1]
            plant.advance([0.0] if command is None else command.values)
            if len(plans) > SETTLING:
                missed = plans[-1][1].missed_deadlines - plans[SETTLING - 1][1].missed_deadlines
    delays = 1e3 * np.array([plan.command_delay for _, plan in plans[SETTLING:]])
    print(
        f"  {hertz} Hz, deadline {1e3 * problem.latency:g} ms: {missed} of {len(delays)} missed. "
        f"Command out after {np.median(delays):.2f} ms, at worst {delays.max():.2f} ms; "
        f"after the next sample in {np.mean(delays > 1e3 / hertz):.2%}; "
        f"lost steps: {sum(plan.status == Plan.LOST for _, plan in plans[SETTLING:])}",
        flush=True,
    )
    return missed / len(delays)


def bare_delays(hertz: int) -> Any:
    """Return the seconds from each instant until a node that does nothing else answers."""
    with bench() as b:
        states = b.node.create_publisher(State, "echo_in", 1)
        answers = b.collect(Command, "echo_out")
        b.spawn([sys.executable, "-c", ECHO, "--ros-args", "--disable-external-lib-logs"])
        b.until(states.get_subscription_count)
        b.until(lambda: False, 3.5)
        start, delays = time.time_ns() + 50_000_000, []
        for step in range(SETTLING + RATE_TICKS):
            instant = start + step * 10**9 // hertz
            answer = b.ask(states, answers, stamped([0.0, 0.0], step, instant), instant)[1]
            delays.append(answer.values[0] - instant / 1e9)
    return np.array(delays[SETTLING:])


def rate(args: argparse.Namespace) -> bool:
    bare, share = bare_delays(50), LATENCY_SHARES[args.tube]
    shares = (f"{np.mean(bare > share / hertz):.2%} at {hertz} Hz" for hertz in RATES)
    print(f"A bare rclpy node would miss the deadline in {', '.join(shares)}")
    best = next((hz for hz in RATES if missed_share(hz, args.priority, args.tube) < 0.001), None)
    print(f"Highest rate with under 0.1 % missed deadlines: {best or f'below {RATES[-1]}'} Hz")
    return best is not None


def memory(args: argparse.Namespace) -> bool:
    """Each node's memory after a tenth of a lock-step run, and at its end.

    Pages of files are left out: the kernel may drop them, which would hide a leak.
    """
    with bench() as b:
        reached = [0]
        b.node.create_subscription(Plan, "plan", lambda plan: reached.insert(0, plan.step), 1)
        problem = joint(solver={"mode": "fast"})
        kinds = ("estimator", "controller", "plant")
        nodes = {kind: b.start(kind, problem, lock_step=True, steps=-1) for kind in kinds}
        sizes = []
        for ticks in (args.ticks // 10, args.ticks):
            while reached[0] < ticks:
                del reached[1:]
                time.sleep(0.2)
                if not b.until(lambda: reached[1:]):
                    raise SystemExit("The run stood still.")
            sizes.append([megabytes(node, "RssAnon") for node in nodes.values()])
    for kind, early, late in zip(kinds, *sizes, strict=True):
        print(
            f"{kind}: {early:.1f} MB after {args.ticks // 10} ticks, {late:.1f} after {args.ticks}"
        )
    return all(late - early < 2 for early, late in zip(*sizes, strict=True))


def main() -> int:
    parts = {"start": start_up, "path": path, "rate": rate, "memory": memory}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument("--ticks", type=int, default=100_000, help="of the memory run")
    parser.add_argument("--samples", type=int, default=200, help="of each run of path")
    parser.add_argument("--priority", type=int, default=0, help="the controller's, in rate")
    parser.add_argument("--tube", choices=list(LATENCY_SHARES), default="zonotope", help="in rate")
    args = parser.parse_args()
    if unknown := set(args.parts) - set(parts):
        parser.error(f"no part is named {', '.join(unknown)}")
    arguments = ["--ros-args", "--disable-external-lib-logs"]
    rclpy.init(args=arguments, signal_handler_options=SignalHandlerOptions.NO)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: STOP.set())
    gc.disable()  # A collection in this process would pass for a delay of the nodes.
    met = [parts[name](args) for name in args.parts or ("start", "path", "rate")]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
