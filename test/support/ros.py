"""Real nodes in processes of their own, and a node in the test's process to talk to them.

Import the fixture where it is needed: ``from support.ros import graph``.
"""

import itertools
import os
import subprocess
import time
import uuid

import pytest

from rampc_ros.core.errors import MissingDependencyError
from rampc_ros.nodes import confine_to_this_host, require_ros
from rampc_ros.nodes.runner.processes import node_command
from rampc_ros.signals.parameter_files import write_parameters

PATIENCE = 180.0

# Nodes of one domain share ports, also with those that another test is killing. So each test has
# a domain of its own, and no two workers have one in common.
_WORKER = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
_WORKERS = int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", "1"))
_DOMAINS = itertools.cycle(range(1 + _WORKER, 101, _WORKERS))


def need_ros():
    """Skip the test or module without ROS. With RAMPC_REQUIRE_ROS=1, fail instead."""
    try:
        require_ros()
    except MissingDependencyError as error:
        if os.environ.get("RAMPC_REQUIRE_ROS") == "1":
            pytest.fail(str(error), pytrace=False)
        pytest.skip(str(error), allow_module_level=True)
    confine_to_this_host()


class Process:
    """A child process whose output goes to a file."""

    def __init__(self, command, log):
        self._log = log
        with log.open("wb") as stream:
            self.popen = subprocess.Popen(command, stdout=stream, stderr=stream)

    @property
    def log(self):
        return self._log.read_text(errors="replace")

    @property
    def alive(self):
        return self.popen.poll() is None

    def kill(self):
        self.popen.kill()
        self.popen.wait()


class Graph:
    """A namespace of its own, with a node that spins only inside ``until``."""

    def __init__(self, folder):
        import rclpy
        from rclpy.executors import SingleThreadedExecutor
        from rclpy.signals import SignalHandlerOptions

        self.namespace = f"/test_{uuid.uuid4().hex[:10]}"
        self._folder, self._processes, self._clients = folder, [], {}
        self._context = rclpy.Context()
        rclpy.init(
            args=["--ros-args", "--disable-external-lib-logs"],
            context=self._context,
            signal_handler_options=SignalHandlerOptions.NO,
        )
        self.node = rclpy.create_node("probe", namespace=self.namespace, context=self._context)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)

    def start(self, kind, *, files=(), namespace=None, name=None, **parameters):
        """Start a node. Its /clock and /diagnostics are in the namespace too."""
        own = self._folder / f"{kind}{len(self._processes)}.yaml"
        write_parameters(own, parameters)
        # The clients of a node that was killed would take its services for ready.
        while self._clients:
            self.node.destroy_client(self._clients.popitem()[1])
        remaps = [f"__ns:={namespace or self.namespace}", f"__node:={name or kind}"]
        remaps += ["/clock:=clock", "/diagnostics:=diagnostics"]
        arguments = [word for remap in remaps for word in ("-r", remap)]
        for file in (*files, own) if parameters else files:
            arguments += ["--params-file", str(file)]
        return self.spawn(node_command(kind, *arguments, "--disable-external-lib-logs"))

    def spawn(self, command):
        self._processes.append(Process(command, self._folder / f"{len(self._processes)}.log"))
        return self._processes[-1]

    def collect(self, message_type, topic, profile=1000):
        """Return a list that fills with the topic's messages."""
        received = []
        self.node.create_subscription(message_type, topic, received.append, profile)
        return received

    def until(self, condition, repeat=None, every=0.1):
        """Spin until ``condition()`` is true, and return it. Call ``repeat()`` now and then."""
        started = time.monotonic()
        due = started
        while not (result := condition()):
            now = time.monotonic()
            if now - started > PATIENCE:
                logs = "\n---\n".join(process.log for process in self._processes)
                pytest.fail(f"Timed out. The nodes said:\n{logs}")
            if repeat is not None and now >= due:
                repeat()
                due = now + every
            self._executor.spin_once(timeout_sec=min(every, 0.02))
        return result

    def call(self, service_type, name, request=None):
        """Call a service until it answers: a reply can be lost while discovery completes."""
        if name not in self._clients:
            self._clients[name] = self.node.create_client(service_type, name)
        client = self._clients[name]
        self.until(client.service_is_ready)
        futures = []
        request = request or service_type.Request()
        done = self.until(
            lambda: [future for future in futures if future.done()],
            lambda: futures.append(client.call_async(request)),
            every=5.0,
        )
        return done[0].result()

    def catch_up(self, node):
        """Wait until a node has heard what was published. Topics have no order among themselves."""
        self.lifecycle_state(node)

    def lifecycle_state(self, node):
        from lifecycle_msgs.srv import GetState

        return self.call(GetState, f"{node}/get_state").current_state.label

    def transition(self, node, label):
        """Ask for a lifecycle transition, and return whether it succeeded."""
        from lifecycle_msgs.msg import Transition
        from lifecycle_msgs.srv import ChangeState

        number = getattr(Transition, f"TRANSITION_{label.upper()}")
        request = ChangeState.Request(transition=Transition(id=number))
        return self.call(ChangeState, f"{node}/change_state", request).success

    def diagnostics(self):
        """Return a function that gives the newest diagnostic of a node at a level, or None."""
        from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus

        arrays = self.collect(DiagnosticArray, "diagnostics")

        def newest(node, level):
            own = [s for array in arrays for s in array.status if s.name.endswith(f"/{node}")]
            return own[-1] if own and own[-1].level == getattr(DiagnosticStatus, level) else None

        def stamp():
            return arrays and arrays[-1].header.stamp.sec * 10**9 + arrays[-1].header.stamp.nanosec

        newest.stamp = stamp
        return newest

    def close(self):
        self._executor.shutdown()
        self.node.destroy_node()
        self._context.shutdown()
        # A killed node would leave its shared memory behind.
        for process in self._processes:
            process.popen.terminate()
        for process in self._processes:
            try:
                process.popen.wait(15)
            except subprocess.TimeoutExpired:
                process.kill()
        for process in self._processes:
            assert "Traceback" not in process.log, process.log


@pytest.fixture
def graph(tmp_path, monkeypatch):
    need_ros()
    monkeypatch.setenv("ROS_DOMAIN_ID", str(next(_DOMAINS)))
    folder = tmp_path / "nodes"
    folder.mkdir()
    made = Graph(folder)
    yield made
    made.close()
