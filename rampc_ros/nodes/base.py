"""What the three nodes share: parameters, lifecycle, diagnostics and warnings."""

from __future__ import annotations

import gc
import math
import time
import traceback
from collections.abc import Callable, Mapping
from importlib import import_module
from importlib.util import find_spec
from typing import Any, cast

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.clock import Clock, ClockType, ROSClock
from rclpy.lifecycle import LifecycleNode, TransitionCallbackReturn
from rclpy.parameter import Parameter
from rclpy.qos import QoSProfile
from rclpy.timer import Timer
from std_srvs.srv import Trigger

from rampc_ros.core.errors import InputError, RampcError
from rampc_ros.core.text import shorten
from rampc_ros.nodes.messages import decoded, type_name
from rampc_ros.nodes.parameters import PARAMETERS, starts_active
from rampc_ros.nodes.settings import NodeSettings
from rampc_ros.signals.parameter_files import Parameters, without_aliases

OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR
Health = tuple[bytes, str, Mapping[str, object]]

CHORE_PERIOD = 0.05
"""Seconds between looks at time-outs and signals."""

# A subject is logged at most once in _WARNING_PERIOD seconds. The diagnostics show a warning for
# _WARNING_SHOWN seconds.
_WARNING_PERIOD, _WARNING_SHOWN = 5.0, 2.0
# In characters. A warning may quote a message, which can be of any length.
_LONGEST_WARNING = 1000


class BaseNode(LifecycleNode):
    """A lifecycle node that configures itself at the start.

    A subclass builds everything in ``configure``, with ``publisher``, ``subscribe`` and ``own``,
    which are undone on cleanup.

    Attributes:
        kind: The subclass's name for itself, such as ``controller``.
        activated_at: The system time of the last activation, in nanoseconds.
        exit_status: Set it to end the process.
    """

    kind: str
    settings: NodeSettings

    def __init__(self) -> None:
        super().__init__(self.kind)
        self.active = self.configured = self.configuring = False
        self.exit_status: int | None = None
        self._steady_clock = Clock(clock_type=ClockType.STEADY_TIME)
        self._failure = ""
        self.activated_at = 0
        self._undo: list[Callable[[], object]] = []
        self._warnings: dict[str, tuple[float, float, str]] = {}
        self._diagnosed = (0.0, OK)
        self._complaint = (math.inf, "")
        self._ends: list[tuple[Any, Callable[[str], list[Any]]]] = []
        self._clashes: dict[str, bytes] = {}
        self._clashes_due = 0.0
        self._values = self._declare_parameters()
        self._refuse_impossible_transitions()
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._bond: Any = None
        if self.kind != "plant" and find_spec("bond"):
            self._bond = import_module("rampc_ros.nodes.bond").Bond(self)
        self.create_timer(CHORE_PERIOD, self._chores, clock=self._steady_clock)

    def configure(self) -> None:
        """Load the problem and connect the topics."""
        raise NotImplementedError

    def activate(self) -> None:
        """Begin to work."""

    def deactivate(self, reason: str) -> None:
        """Stop working."""

    def chores(self) -> None:
        """Look after time-outs. Called every ``CHORE_PERIOD`` while the node is active."""

    def health(self) -> Health:
        """Return the level, the message and the values of the active node's diagnostic."""
        raise NotImplementedError

    def start(self) -> bool:
        """Configure and, with ``autostart``, activate. Return whether the node is configured."""
        self.trigger_configure()
        if self.configured and self.settings.autostart:
            self.trigger_activate()
        elif self.configured:
            name = self.get_fully_qualified_name()
            self.get_logger().info(
                f"Inactive. To start: ros2 lifecycle set {name} activate, or set autostart: true."
            )
        return self.configured

    def close(self) -> None:
        """Stop and release everything, from any state."""
        self._halt("the node is shutting down")
        self._release()

    def on_configure(self, state: Any) -> TransitionCallbackReturn:
        return self._transition("configure", self._configure)

    def on_activate(self, state: Any) -> TransitionCallbackReturn:
        return self._transition("activate", self._activate)

    def on_deactivate(self, state: Any) -> TransitionCallbackReturn:
        return self._transition("deactivate", lambda: self._halt("the node was deactivated"))

    def on_cleanup(self, state: Any) -> TransitionCallbackReturn:
        return self._transition("clean up", self._release)

    def on_shutdown(self, state: Any) -> TransitionCallbackReturn:
        return self._transition("shut down", self.close)

    def now(self) -> int:
        """Return ROS time in nanoseconds."""
        return int(self.get_clock().now().nanoseconds)

    @property
    def sim_time(self) -> bool:
        return bool(cast(ROSClock, self.get_clock()).ros_time_is_active)

    def own(self, undo: Callable[[], object]) -> None:
        """Call ``undo`` on cleanup."""
        self._undo.append(undo)

    def every(self, seconds: float, action: Callable[[], None]) -> Timer:
        """Call ``action`` by the steady clock, for as long as the node is configured."""
        timer = self.create_timer(seconds, action, clock=self._steady_clock)
        self.own(lambda: self.destroy_timer(timer))
        return timer

    def publisher(self, message_type: Any, topic: str, profile: QoSProfile) -> Any:
        """Return a publisher that lasts for as long as the node is configured."""
        self._check_topic(topic)
        publisher = self.create_publisher(message_type, topic, profile)
        self.own(lambda: self.destroy_publisher(publisher))
        return publisher

    def subscribe(
        self,
        message_type: Any,
        topic: str,
        callback: Callable[[Any], None],
        profile: QoSProfile,
        *,
        most: int | None = None,
        refused: Callable[[], None] = lambda: None,
    ) -> Any:
        """Subscribe for as long as the node is configured, whether it is active or not.

        Args:
            most: The most bytes in a message, in place of the limit for its type.
            refused: Called after the warning about a message that is too long or damaged.
        """

        def receive(data: bytes) -> None:
            try:
                message = decoded(message_type, data, most)
            except InputError as error:
                self.warn(topic, f"Refused a message on {topic}: {error}")
                refused()
            else:
                callback(message)

        return self.subscribe_raw(message_type, topic, receive, profile)

    def subscribe_raw(
        self, message_type: Any, topic: str, callback: Callable[..., None], profile: QoSProfile
    ) -> Any:
        """Subscribe likewise to the messages' bytes, which ``callback`` must decode in time."""
        self._check_topic(topic)
        subscription = self.create_subscription(message_type, topic, callback, profile, raw=True)
        self.own(lambda: self.destroy_subscription(subscription))
        self.check_types(subscription, self.get_publishers_info_by_topic)
        return subscription

    def check_types(self, end: Any, peers: Callable[[str], list[Any]]) -> None:
        """Report when the ``peers`` of a publisher or a subscription have another message type."""
        self._ends.append((end, peers))
        self.own(lambda: self._ends.remove((end, peers)))

    def survive(self, trouble: str) -> None:
        """Go on after an exception that nothing foresaw, given its traceback."""
        cause = trouble.rstrip().rpartition("\n")[2]
        if "fault" not in self._warnings:
            self.get_logger().error(trouble)
        self.warn("fault", f"Could not handle a message: {cause}")

    def offer_reset(self, reset: Callable[[], None]) -> None:
        """Offer the service ``~/reset_estimate``."""
        self.offer("~/reset_estimate", reset, "The estimate is back at the prior.")

    def offer(self, name: str, action: Callable[[], None], answer: str) -> None:
        """Offer a ``Trigger`` service that calls ``action``, and replies with ``answer``."""

        def serve(request: Any, response: Any) -> Any:
            action()
            response.success, response.message = True, answer
            return response

        service = self.create_service(Trigger, name, serve)
        self.own(lambda: self.destroy_service(service))

    def inform(self, text: str) -> None:
        self.get_logger().info(text)

    def warn(self, subject: str, text: str) -> None:
        """Show ``text`` in the diagnostics, and log it unless the subject was logged lately."""
        now, text = time.monotonic(), shorten(text, _LONGEST_WARNING)
        logged = self._warnings.get(subject, (now - _WARNING_PERIOD, now, ""))[0]
        if now >= logged + _WARNING_PERIOD or subject not in self._warnings:
            self.get_logger().warning(text)
            logged = now
        self._warnings[subject] = (logged, now, text)

    def _declare_parameters(self) -> Parameters:
        """Declare the parameters of this kind of node, and return the values as they were given.

        Each is read-only and has one type. ROS would refuse ``1`` for a double, so each value is
        converted first. If that fails, the default is declared, and configuring reports the error.
        """
        overrides = self._parameter_overrides.items()
        given = without_aliases({name: p.value for name, p in overrides if p.value is not None})
        entries = [entry for entry in PARAMETERS if self.kind in entry.nodes]
        values = {}
        for entry in entries:
            try:
                values[entry.name] = entry.checked(given.get(entry.name))
            except InputError:
                values[entry.name] = entry.default
        values["autostart"] = starts_active(self.kind, values)
        for entry in entries:
            # rclpy cannot tell the type of an empty array from its value, hence the three steps.
            ros_type = Parameter.Type[entry.kind.ros_type]
            self.declare_parameter(entry.name, ros_type, ignore_override=True)
            self.set_parameters([Parameter(entry.name, ros_type, values[entry.name])])
            fixed = ParameterDescriptor(type=ros_type.value, description=entry.description)
            fixed.read_only = True
            self.set_descriptor(entry.name, fixed)
        return given

    def _refuse_impossible_transitions(self) -> None:
        """Answer no to a request such as a second activation. Jazzy's rclpy would raise instead.

        A lifecycle manager first asks each node to configure, which this one has done by itself.
        """
        change_state = self._service_change_state.callback

        def serve(request: Any, response: Any) -> Any:
            asked = request.transition
            configure = asked.label == "configure" or asked.id == asked.TRANSITION_CONFIGURE
            if configure and self.configured and not self.active:
                response.success = True
                return response
            try:
                return change_state(request, response)
            except RuntimeError:
                self.get_logger().error("That transition is not possible in the present state.")
                response.success = False
                return response

        self._service_change_state.callback = serve

    def _check_topic(self, topic: str) -> None:
        try:
            self.resolve_topic_name(topic)
        except Exception:
            raise InputError(f"'{topic}' is not a valid name for a topic.") from None

    def _transition(self, verb: str, action: Callable[[], None]) -> TransitionCallbackReturn:
        """Run a transition. rclpy would swallow its exception without a word."""
        try:
            action()
        except Exception as error:
            cause = str(error) if isinstance(error, RampcError) else traceback.format_exc()
            self._failure = f"Cannot {verb}: {cause}"
            self.get_logger().error(self._failure)
            return TransitionCallbackReturn.FAILURE
        self._failure = ""
        return TransitionCallbackReturn.SUCCESS

    def _configure(self) -> None:
        self.configuring = True
        try:
            self.settings = NodeSettings(self.kind, self._values)
            self.configure()
            self.configured = True
        finally:
            self.configuring = False
            if not self.configured:
                self._release()
        # A full collection of what was loaded would take longer than a deadline.
        gc.collect()
        gc.freeze()
        self.own(gc.unfreeze)
        self.get_logger().info(f"Configured for {self.settings.problem.name}.")

    def _activate(self) -> None:
        self.activated_at = time.time_ns()
        self.activate()
        self.active = True

    def _halt(self, reason: str) -> None:
        if self.active:
            self.active = False
            self.deactivate(reason)

    def _release(self) -> None:
        self.configured = False
        while self._undo:
            self._undo.pop()()

    def _chores(self) -> None:
        if self._bond is not None:
            self._bond.beat(self.active)
        if self.active:
            self.chores()
        now = time.monotonic()
        level, text, values = self._health(now)
        if now >= self._clashes_due:
            self._look_for_clashes(now)
        if self._clashes:
            level, text = max(level, *self._clashes.values()), " ".join([*self._clashes, text])
        last, last_level = self._diagnosed
        if now - last < 1 - CHORE_PERIOD / 2 and not level == ERROR != last_level:
            return
        self._diagnosed = (now, level)
        status = DiagnosticStatus(
            level=level,
            name=self.get_fully_qualified_name(),
            message=text,
            hardware_id=self.settings.problem.name if self.configured else "",
            values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
        )
        message = DiagnosticArray(status=[status])
        message.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(message)

    def _look_for_clashes(self, now: float) -> None:
        """Find the topics on which others use another type. ROS drops such messages silently."""
        known, self._clashes, self._clashes_due = self._clashes, {}, now + 1.0
        for end, peers in self._ends:
            ours, theirs = type_name(end.msg_type), {p.topic_type for p in peers(end.topic_name)}
            if others := ", ".join(sorted(theirs - {ours})):
                text = f"{end.topic_name} has the type {others}, but this node needs {ours}."
                self._clashes[text] = WARN if ours in theirs else ERROR
                if text not in known:
                    self.get_logger().error(text)

    def _health(self, now: float) -> Health:
        if self._failure:
            return ERROR, self._failure, {}
        if not self.active:
            return WARN, "Inactive." if self.configured else "Not configured.", {}
        level, text, values = self.health()
        self._complain(now, text if level == WARN and not self.settings.simulation else "")
        warnings = [
            text for _, seen, text in list(self._warnings.values()) if now - seen < _WARNING_SHOWN
        ]
        if warnings:
            level, text = max(level, WARN), " ".join(warnings if level == OK else [text, *warnings])
        return level, text, values

    def _complain(self, now: float, text: str) -> None:
        """Log a diagnostic warning that persists, so that a wrong topic name shows in the log."""
        due, known = self._complaint
        if text != known:
            self._complaint = (now + _WARNING_PERIOD, text)
        elif text and now >= due:
            self.get_logger().warning(text)
            self._complaint = (math.inf, text)
