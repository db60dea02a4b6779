"""A node's parameters, checked against each other and against the problem. Needs no ROS."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from rampc_ros.control.runtime.scheduling import PRIORITIES
from rampc_ros.control.runtime.timing import Timing
from rampc_ros.core.arrays import Array, as_vector
from rampc_ros.core.errors import InputError
from rampc_ros.nodes.parameters import PARAMETERS, refuse_misspellings, starts_active
from rampc_ros.problem.loader import load_problem
from rampc_ros.signals.overrides import with_timing
from rampc_ros.signals.wiring import Channel, Wiring, read_channel
from rampc_ros.signals.writers import Writer, safe_constants
from rampc_ros.simulation.scenario import scenario_steps

if TYPE_CHECKING:
    from rampc_ros.planners.design import Design


class NodeSettings:
    """What one of the nodes ``estimator``, ``controller`` and ``plant`` is asked to do.

    Raises:
        RampcError: naming the parameter or the file that cannot be used.
    """

    def __init__(self, node: str, values: Mapping[str, object]) -> None:
        refuse_misspellings(values)
        self.use_sim_time = values.get("use_sim_time") is True
        self._values = {
            entry.name: entry.checked(values.get(entry.name))
            for entry in PARAMETERS
            if node in entry.nodes
        }
        if not self["problem"]:
            raise InputError(
                "The parameter problem is not set. A parameter file must list it under "
                "'/**' and 'ros__parameters'."
            )
        self._stated = load_problem(self["problem"])
        self.problem = with_timing(self._stated, self._values)
        self.wiring = Wiring.from_parameters(self._values)
        self.lock_step: bool = self["lock_step"]
        self.simulation: bool = self["simulation"] or self.lock_step or node == "plant"
        self.autostart = starts_active(node, self._values)
        if self.simulation:
            self.wiring.require_relative()
        channels = (self.wiring.state, self.wiring.command, self.wiring.input)
        if self.lock_step and not all(channel.is_own for channel in channels):
            raise InputError(
                "Lock-step needs this package's own message types, which number the samples. "
                "For other types set lock_step to false, as `rampc run --real-time` does."
            )
        if node == "controller":
            self.timing = self._timing()
            self.safe_input = self._safe_input()
            self._safe_constants = safe_constants(self.wiring.command, self["safe_constants"])
            self.desired = self._desired()

    def __getitem__(self, name: str) -> Any:
        return self._values[name]

    @property
    def state_timeout(self) -> float:
        return self["state_timeout"] or 4 * self.problem.sample_time

    @property
    def steps(self) -> int | None:
        """The number of samples that the plant runs for, or None if it never ends."""
        return None if self["steps"] == -1 else scenario_steps(self.problem, self["steps"] or None)

    def design(self, progress: Callable[[str], None] | None = None) -> Design:
        """Load the design, or make it. It is made anew if a parameter changes the problem."""
        from rampc_ros.planners.synthesis import obtain_design, synthesize

        if self.problem is self._stated:
            return obtain_design(self["problem"], progress=progress)
        return synthesize(self.problem, progress=progress)

    def command_writer(self, make: Callable[[str], Any], *, safe: bool = False) -> Writer:
        """Return the writer of the controller's commands, or of its safe input."""
        constants = self._safe_constants if safe else ()
        return Writer(self.wiring.command, self.problem.inputs.names, make, constants)

    def _timing(self) -> Timing | None:
        """Return when commands must be sent. In lock-step that does not matter."""
        if self["priority"] not in (0, *PRIORITIES):
            raise InputError(f"priority must be 0, or from 2 to 99, not {self['priority']}.")
        if self.lock_step:
            return None
        if self.problem.latency == 0:
            raise InputError(
                "The latency is 0, which only lock-step simulation can keep. State the longest "
                "time from a sample instant to its command's effect, in seconds, as `latency` in "
                "the problem file or as the parameter of that name.",
                code="no_latency",
            )
        delay, jitter = self["actuation_delay"], self["actuation_jitter"]
        low, high = self.problem.latency_min, self.problem.latency
        margin = self["fallback_margin"] or (high - delay) / 4
        timing = Timing.of(self.problem, delay, jitter, margin)
        if timing.budget <= 0:
            raise InputError(
                f"An actuation_delay of {delay:g} s and the fallback_margin leave nothing of the "
                f"latency, {high:g} s. The latency must include that delay, and the time to "
                "compute a command. `rampc fit` finds both numbers from a bag of your robot.",
                code="no_time_to_send",
            )
        if timing.release >= timing.deadline:
            raise InputError(
                f"No command can be sent at a time that is sure to keep a latency of {low:g} to "
                f"{high:g} s. Make that range wider than the actuation_jitter, {jitter:g} s, and "
                "the computer's own jitter, which is a few milliseconds.",
                code="no_time_to_send",
            )
        if self.state_timeout <= self.problem.sample_time:
            raise InputError(
                f"state_timeout must be longer than the sample time, "
                f"{self.problem.sample_time:g} s."
            )
        return timing

    def _desired(self) -> Channel | None:
        """Return the channel whose commands are filtered, if there is one."""
        if not self["desired_topic"]:
            return None
        if self["desired_topic"] == self.wiring.command.topic:
            raise InputError("desired_topic is the command's, so the filter would hear itself.")
        return read_channel("desired", self._values, self.wiring.command)

    def _safe_input(self) -> Array | None:
        inputs = self.problem.inputs
        values = self["safe_input"] or [entry.safe for entry in inputs]
        if None in values:
            if self.simulation:
                return None
            missing = ", ".join(entry.name for entry in inputs if entry.safe is None)
            raise InputError(
                f"There is no safe input for {missing}, so control could not be stopped. "
                "Give each input a `safe` in the problem file, or set the parameter safe_input.",
                code="no_safe_input",
            )
        safe = as_vector(values, inputs.names, "safe_input")
        for value, entry in zip(safe, inputs, strict=True):
            if not entry.min <= value <= entry.max:
                raise InputError(
                    f"safe_input for {entry.name} is {value:g}, outside its limits "
                    f"[{entry.min:g}, {entry.max:g}]."
                )
        return safe
