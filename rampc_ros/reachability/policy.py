"""An affine policy: what the verifier checks, and what the controller runs until it is replaced."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.reachability.library import Native, doubles, ffi
from rampc_ros.reachability.plant import ReachModel


class Ending(IntEnum):
    """Why a policy is safe for ever after its last stage. The members are those of interface.h."""

    #: With no input the state stands still.
    REST = 0
    #: With no input some states die out, and the others travel a bounded way.
    COAST = 1
    #: The last stage's feedback brings a set back into itself.
    CYCLE = 2
    #: With no input some states stand still, and the others bring a set back into itself.
    IDLE = 3

    def suits(self, model: ReachModel) -> bool:
        """Tell whether a plant's equations have the form that this ending's proof needs."""
        if self is Ending.IDLE:
            return model.idle_loop is not None
        return self is Ending.CYCLE or (
            model.rests if self is Ending.REST else bool(model.coasters)
        )


@dataclass(eq=False, slots=True)
class Policy:
    """A command for every later sample, as a function of what is measured then.

    Its arrays have a row for each stage, and are never changed. The last stage is held for ever.

    Attributes:
        centres: The expected value of each of the set's rows.
        inputs: The command if those rows are at their centres.
        gains: Maps their deviation to the observer's next state, and below it to the command's
            deviation from ``inputs``.
        noise: For each state, the largest error of a measurement that the proof allows for.
        lateness: The longest delay of a measurement that the proof allows for, in seconds.
        nominal: The parameters with which it reads a late measurement. Any choice is sound. The
            default is that of its stored cycle, or else the middle of their bounds.
    """

    centres: Array
    inputs: Array
    gains: Array
    noise: Array
    ending: Ending
    lateness: float = 0.0
    nominal: Array | None = None

    def native(self, last_command: Array, nominal: Array) -> Native:
        """Return the ``Policy`` of interface.h. It is valid while these arrays live."""
        arrays = self.centres, self.inputs, self.gains, self.noise, last_command, nominal
        numbers = len(self.inputs) - 1, self.ending, self.lateness
        return ffi.new("Policy *", [*numbers, *map(doubles, arrays)])

    def act(
        self, model: ReachModel, step: int, measured: Array, memory: Array
    ) -> tuple[Array, Array]:
        """Return the command for a step, and the memory for the next.

        Args:
            measured: Every state. Those that the policy does not read may be anything finite.
            memory: The policy's own earlier commands and its observer's state. At step 0 that
                state is zero, and the commands are never fed back.
        """
        n, m = len(measured), self.inputs.shape[1]
        stage, commands = min(step, len(self.inputs) - 1), model.registers * m
        command, later = self.inputs[stage].copy(), np.zeros(len(memory))
        if step:
            deviation = np.concatenate([measured, memory]) - self.centres[stage]
            deviation[:n] *= model.read
            deviation[n + step * m : n + commands] = 0
            answer = self.gains[stage].dot(deviation)
            command += answer[model.observers :]
            later[commands:] = answer[: model.observers]
        if commands:
            later[:m], later[m:commands] = command, memory[: commands - m]
        return command, later
