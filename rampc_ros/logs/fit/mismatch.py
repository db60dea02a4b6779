"""Notices a signal that was logged with the wrong sign or unit, which no bound should cover."""

from __future__ import annotations

from rampc_ros.core.arrays import Array
from rampc_ros.core.errors import InputError
from rampc_ros.logs.fit.step_model import StepModel
from rampc_ros.logs.fit.transitions import Transitions, Windows

# Motions are compared over this many samples, and count as alike above this correlation.
_SAMPLES, _ALIKE = 4, 0.9
# A motion that is this many times as large or as small as its prediction is in another unit.
_OTHER_UNIT = 20


def require_sign_and_unit(model: StepModel, steps: Transitions, theta: Array) -> None:
    """Raise an InputError if a state moves as predicted, but for a factor that is far from 1."""
    problem = model.problem
    windows = Windows(steps, _SAMPLES * problem.sample_time)
    if problem.kind == "implicit" or windows.disjoint < 10:
        return
    logged = windows.sums(steps.end - steps.start)
    predicted = logged - windows.sums(model.residuals(steps, theta)[0])
    for state, moves, expected in zip(problem.states, logged.T, predicted.T, strict=True):
        moves, expected = moves - moves.mean(), expected - expected.mean()
        shared, size = float(moves @ expected), float(expected @ expected)
        if not state.measured or not shared**2 > _ALIKE**2 * size * (moves @ moves):
            continue
        if (factor := shared / size) < 0:
            raise InputError(
                f"In the logs, '{state.name}' moves the opposite way to what the equations say. "
                "Check the signs of the logged inputs and states, and those in the equations.",
                code="wrong_sign",
                state=state.name,
            )
        if not 1 / _OTHER_UNIT < factor < _OTHER_UNIT:
            raise InputError(
                f"In the logs, '{state.name}' moves {factor:.3g} times as far as the equations "
                "say. Check the priors, and the units of the logged inputs and states."
                + " An angle must be in radians."
                * state.angle,
                code="wrong_unit",
                state=state.name,
                factor=factor,
            )
