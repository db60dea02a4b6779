"""A joint that speaks only standard messages, on a clock that the test drives.

Time stands still until the controller has answered, so no result depends on the machine's load.
"""

import copy
import json
import math
from functools import cache

import numpy as np

MS = 1_000_000
PERIOD = 50 * MS
TRUTH = np.array([7.5, 0.4])

WIRING = {
    "problem": "joint",
    "latency": 0.001,
    "use_sim_time": True,
    "autostart": True,
    "state_topic": "joint_states",
    "state_type": "sensor_msgs/msg/JointState",
    "state_fields": ["shoulder.position", "shoulder.velocity"],
    "command_topic": "efforts",
    "command_type": "sensor_msgs/msg/JointState",
    "command_fields": ["shoulder.effort"],
    "safe_input": [-0.5],
    "state_timeout": 600,
    "estimator_wait": 0,
}

LOSS = 0.45
# Slow enough that a busy computer keeps most of its deadlines.
HEATER = {
    "name": "heater",
    "sample_time": 0.25,
    "latency": 0.04,
    "horizon": 8,
    "solver": {"mode": "fast"},
    "states": {"rise": {"min": -1, "max": 10, "weight": 10}},
    "inputs": {"power": {"min": 0, "max": 5, "weight": 0.1, "safe": 0}},
    "parameters": {"loss": {"min": 0.4, "max": 0.8}},
    "disturbances": {"draught": {"min": -0.02, "max": 0.02}},
    "derivatives": {"rise": "power - loss * rise + draught"},
    "setpoint": {"rise": 4},
    "simulation": {"initial_state": {"rise": 1}, "true_parameters": {"loss": LOSS}},
}


def nanoseconds(message):
    return message.header.stamp.sec * 10**9 + message.header.stamp.nanosec


def warm(example="joint", **changes):
    """Design and compile here, once, rather than in each node at the same time."""
    import rampc_ros as rampc

    return _warm(json.dumps({**rampc.load_problem(example).document, **changes}))


@cache
def _warm(document):
    import rampc_ros as rampc

    design = rampc.synthesize(json.loads(document))
    rampc.AdaptiveController(design)
    return design


class Joint:
    """The bundled example's equations, integrated here. Its sensor is best-effort."""

    def __init__(self, graph, start=1000 * MS):
        from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
        from rosgraph_msgs.msg import Clock
        from sensor_msgs.msg import JointState

        from rampc_ros.msg import ParameterBounds, Plan, Setpoint

        warm(latency=WIRING["latency"])
        self.graph, self.time, self.torque = graph, start, 0.0
        self.x, self.truth, self.visited = np.zeros(2), TRUTH.copy(), []
        self._clock = graph.node.create_publisher(Clock, "clock", 1)
        self._states = graph.node.create_publisher(
            JointState, "joint_states", qos_profile_sensor_data
        )
        self._setpoints = graph.node.create_publisher(Setpoint, "setpoint", 1)
        self.commands = graph.collect(JointState, "efforts")
        self.plans = graph.collect(Plan, "plan")
        latched = QoSProfile(depth=1000, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self.bounds = graph.collect(ParameterBounds, "parameter_bounds", latched)

    def start(self, *kinds, **changes):
        """Start nodes and wait until they are connected. Return their processes."""
        # Otherwise the first steps have no guarantee, for as long as discovery takes.
        patient = {"estimator_wait": 30} if len(kinds) > 1 and "autostart" not in changes else {}
        processes = [self.graph.start(kind, **(WIRING | patient | changes)) for kind in kinds]
        for kind, process in zip(kinds, processes, strict=True):
            self.graph.until(lambda process=process: "Configured" in process.log)
            self.graph.catch_up(kind)
        self.graph.until(lambda: self._states.get_subscription_count() >= len(kinds))
        return processes

    def message(self, stamp=None):
        from sensor_msgs.msg import JointState

        message = JointState(name=["shoulder"], position=[self.x[0]], velocity=[self.x[1]])
        stamp = self.time if stamp is None else stamp
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(stamp, 10**9)
        return message

    def show_time(self):
        from rosgraph_msgs.msg import Clock

        self._clock.publish(Clock(clock=self.message().header.stamp))

    def publish(self, message=None):
        message = message or self.message()
        self.show_time()
        self._states.publish(message)

    def tick(self, message=None):
        """Publish the state until it is answered, take up the command, and return the plan."""
        seen = len(self.plans)

        def answer():
            return [p for p in self.plans[seen:] if nanoseconds(p) == self.time and not p.stopped]

        plan = self.graph.until(answer, lambda: self.publish(message))[0]
        self.torque = plan.input[0]
        self.visited.append(self.x.copy())
        return plan

    def move(self, duration=PERIOD):
        """Let time pass, with the torque held."""

        def rate(x):
            torque = self.torque - self.truth[0] * math.sin(x[0]) - self.truth[1] * x[1]
            return np.array([x[1], torque / 0.5])

        for h in np.full(10, duration / 1e10):
            k1 = rate(self.x)
            k2 = rate(self.x + h / 2 * k1)
            k3 = rate(self.x + h / 2 * k2)
            self.x = self.x + h / 6 * (k1 + 2 * k2 + 2 * k3 + rate(self.x + h * k3))
        self.time += duration

    def run(self, steps):
        plans = []
        for _ in range(steps):
            plans.append(self.tick())
            self.move()
        return plans

    def run_until(self, condition):
        """Run until a plan meets the condition, and return that plan.

        The steps have no limit, since any number can pass while two nodes discover each other.
        """
        return self.graph.until(lambda: condition(plan := self.run(1)[0]) and plan, every=0)

    def aim(self, q):
        from rampc_ros.msg import Setpoint

        self.graph.until(self._setpoints.get_subscription_count)
        self._setpoints.publish(Setpoint(names=["q"], values=[q]))

    def assert_sound(self):
        """No limit was broken, no step lost, and no bounds ever excluded the truth."""
        q, dq = np.array(self.visited).T
        assert q.min() >= -0.5 and q.max() <= 2 and np.abs(dq).max() <= 2
        assert not [p.reason for p in self.plans if p.status == "lost" and not p.stopped]
        assert all(bounds.consistent for bounds in self.bounds)
        for message in (*self.plans, *self.bounds):
            assert (message.parameter_min <= self.truth).all()
            assert (self.truth <= message.parameter_max).all()


def width(message):
    """The width of the bounds on the gravity torque, as a share of the prior's."""
    return (message.parameter_max[0] - message.parameter_min[0]) / 3.6


def write_joint(folder, **changes):
    """Write and design a variant of the bundled joint. Return the problem file's path."""
    return _write(folder, warm(**changes))


def write_heater(folder):
    return _write(folder, warm(HEATER))


def write_wrapping_joint(folder):
    """The joint measured from 3 rad further round, with noise, latency and planning ahead."""
    import rampc_ros as rampc

    document = copy.deepcopy(dict(rampc.load_problem("joint").document))
    document["states"]["q"].update(min=2.5, max=5.0, angle=True, noise=5e-5)
    document["states"]["dq"].update(noise=1e-3)
    document["derivatives"]["dq"] = document["derivatives"]["dq"].replace("(q)", "(q - 3)")
    document["simulation"].update(
        steps=40, initial_state={"q": 3, "dq": 0}, setpoint_changes={"25": {"q": 4}}
    )
    document.update(setpoint={"q": 3.5}, latency=WIRING["latency"], plan_ahead=True)
    return write_joint(folder, **document, solver={"mode": "fast"})


def _write(folder, design):
    path = folder / "variant.yaml"
    path.write_text(json.dumps(dict(design.problem.document)), encoding="utf-8")
    return str(path)


class Vehicle:
    """The example at constant speed, which stays in the middle of its lane. Time is the test's."""

    def __init__(self, graph):
        from geometry_msgs.msg import TwistStamped
        from nav_msgs.msg import Odometry
        from rosgraph_msgs.msg import Clock

        from rampc_ros.msg import Plan

        warm("vehicle", latency=0.06)
        self.graph, self.time, self._state, self._now = graph, 0, Odometry(), Clock()
        self._states = graph.node.create_publisher(Odometry, "odom", 1)
        self._clock = graph.node.create_publisher(Clock, "clock", 1)
        self._commands = graph.collect(TwistStamped, "wheels")
        self.plans = graph.collect(Plan, "plan")

    @property
    def speeds(self):
        return [command.twist.linear.x for command in self._commands]

    def start(self, **changes):
        wiring = {
            **{name: WIRING[name] for name in WIRING if not name.endswith(("fields", "input"))},
            "problem": "vehicle",
            "latency": 0.06,
            "safe_input": [0.0],
            "state_topic": "odom",
            "state_type": "nav_msgs/Odometry",
            "command_topic": "wheels",
            "command_type": "geometry_msgs/TwistStamped",
            "state_fields": ["y", "yaw"],
            "command_fields": ["twist.angular.z", "twist.linear.x=2.0"],
        }
        process = self.graph.start("controller", **wiring, **changes)
        self.graph.until(lambda: self.graph.node.count_publishers("plan"))
        return process

    def step(self):
        self.time += 200 * MS
        stamp = self._now.clock = self._state.header.stamp
        stamp.sec, stamp.nanosec = divmod(self.time, 10**9)
        self._clock.publish(self._now)
        self._states.publish(self._state)
