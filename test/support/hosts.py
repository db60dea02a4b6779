"""Two network namespaces joined by one cable, and an observer to run inside one of them."""

import json
import os
import shutil
import signal
import subprocess
import time
import uuid
from contextlib import ExitStack, contextmanager

import pytest


def ip(*words):
    return subprocess.run(["ip", *words], check=True, capture_output=True, text=True).stdout


class Host:
    """A network namespace whose only interfaces are its loopback and ``cable``."""

    def __init__(self, name):
        self.name = name

    def command(self, *words):
        """Return a command that runs on this host, and finds its peers over the cable alone."""
        # The hosts share /dev/shm, through which Fast DDS could bypass the cable.
        settings = ["ROS_AUTOMATIC_DISCOVERY_RANGE=SUBNET", "FASTDDS_BUILTIN_TRANSPORTS=UDPv4"]
        return ["ip", "netns", "exec", self.name, "env", *settings, *words]

    def set_cable(self, state):
        ip("-n", self.name, "link", "set", "cable", state)

    def await_carrier(self):
        """Linux reports it up to a second late, and Fast DDS ignores a link that starts without."""
        limit = time.monotonic() + 30
        while "state UP" not in ip("-n", self.name, "link", "show", "cable"):
            assert time.monotonic() < limit, "the cable did not come up"
            time.sleep(0.05)


@contextmanager
def two_hosts():
    """Yield two hosts that reach each other and nothing else. Skip where they cannot be made."""
    if not hasattr(os, "geteuid") or os.geteuid() != 0 or not shutil.which("ip"):
        pytest.skip("network namespaces need root and iproute2")
    hosts = [Host(f"rampc_{uuid.uuid4().hex[:10]}") for _ in range(2)]
    with ExitStack() as stack:
        try:
            for host in hosts:
                ip("netns", "add", host.name)
                stack.callback(ip, "netns", "delete", host.name)
        except subprocess.CalledProcessError as error:
            pytest.skip(f"network namespaces are not allowed here: {error.stderr.strip()}")
        first, second = (("cable", "netns", host.name) for host in hosts)
        ip("link", "add", *first, "type", "veth", "peer", "name", *second)
        for number, host in enumerate(hosts, 1):
            ip("-n", host.name, "address", "add", f"192.0.2.{number}/24", "dev", "cable")
            ip("-n", host.name, "link", "set", "lo", "up")
            host.set_cable("up")
        for host in hosts:
            host.await_carrier()
        yield hosts


def observed(process, kind):
    """Return the records of one kind that an observer has printed so far."""
    lines = process.log.split("\n")[:-1]
    records = [json.loads(line) for line in lines if line.startswith("{")]
    return [record for record in records if record["kind"] == kind]


def observe():
    """Print this host's view of the plans and the controller's diagnostics, as JSON lines."""
    import rclpy
    from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
    from rclpy.signals import SignalHandlerOptions

    from rampc_ros.msg import Plan

    def show(**record):
        print(json.dumps({"heard": time.time(), **record}), flush=True)

    def on_plan(plan):
        flags = {name: getattr(plan, name) for name in ("status", "guaranteed", "stopped")}
        vectors = ("state", "input", "parameter_min", "parameter_max")
        stamp = plan.header.stamp.sec + plan.header.stamp.nanosec / 1e9
        show(kind="plan", stamp=stamp, **flags, **{n: list(getattr(plan, n)) for n in vectors})

    def on_diagnostics(array):
        for status in array.status:
            if status.name.endswith("/controller"):
                show(kind="health", error=status.level == DiagnosticStatus.ERROR)

    signals = []
    signal.signal(signal.SIGTERM, lambda number, _: signals.append(number))
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    node = rclpy.create_node("observer")
    node.create_subscription(Plan, "plan", on_plan, 100)
    node.create_subscription(DiagnosticArray, "/diagnostics", on_diagnostics, 100)
    while not signals:
        rclpy.spin_once(node, timeout_sec=0.1)
    rclpy.shutdown()


if __name__ == "__main__":
    observe()
