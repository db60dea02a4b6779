"""Notices a signal with the wrong sign, unit or frame, which no bound should cover."""

from __future__ import annotations

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.core.errors import InputError
from rampc_ros.logs.fit.step_model import StepModel
from rampc_ros.logs.fit.transitions import Transitions, Windows

# Motions are compared over this many samples.
_SAMPLES = 4
# The size of the correlation at which they are alike, and at which they are somewhat alike.
_ALIKE, _SOMEWHAT_ALIKE = 0.9, 0.7
# A motion is in another unit if it is this many times as large or as small as its prediction: where
# the two are alike, and where they are only somewhat alike.
_OTHER_UNIT, _FAR_UNIT = 2.5, 20
# A robot has moved if its typical motion is this many times its noise.
_MOVED = 5
_OR_DISTURBED = " If a strong disturbance acts on the plant, declare it."


def require_matching_motion(model: StepModel, steps: Transitions, theta: Array) -> None:
    """Raise an InputError if a state's motion is off by a factor, or a robot moves askew."""
    problem = model.problem
    windows = Windows(steps, _SAMPLES * problem.sample_time)
    if problem.kind == "implicit" or windows.disjoint < 10:
        return
    logged = windows.sums(steps.end - steps.start)
    errors = windows.sums(model.residuals(steps, theta)[0])
    predicted = logged - errors
    logged, predicted = (moves - moves.mean(axis=0) for moves in (logged, predicted))
    shared, sizes = (logged * predicted).sum(axis=0), (predicted**2).sum(axis=0)
    with np.errstate(all="ignore"):
        factors, correlations = shared / sizes, shared / np.sqrt(sizes * (logged**2).sum(axis=0))
    # A feedback that cancels a disturbance gives such factors too, so that cause must be ruled out.
    pushes = (
        np.abs(model.sensitivities(steps, theta).disturbances) @ problem.disturbances.half_width
    )
    unexplained = (errors**2).sum(axis=0) > (windows.sums(pushes) ** 2).sum(axis=0)
    correlations *= unexplained & [state.measured for state in problem.states]
    ratios = np.where(correlations > _ALIKE, _OTHER_UNIT, _FAR_UNIT)
    unscaled = (correlations > _SOMEWHAT_ALIKE) & ((factors > ratios) | (factors < 1 / ratios))
    for index in np.flatnonzero(unscaled).tolist():
        state, factor = problem.states[index], factors.item(index)
        raise InputError(
            f"In the logs, '{state.name}' moves {factor:.3g} times as far as the equations "
            "say. Check the priors, and the units of the logged inputs and states."
            + (" An angle must be in radians." if state.angle else _OR_DISTURBED * (factor < 1)),
            code="wrong_unit",
            states=[state.name],
        )
    if names := [problem.states[i].name for i in np.flatnonzero(correlations < -_ALIKE).tolist()]:
        raise InputError(
            f"In the logs, the motion of {' and '.join(map(repr, names))} is the opposite of what "
            "the equations say. Check the signs of the logged inputs and states, and those in the "
            "equations." + _OR_DISTURBED,
            code="wrong_sign",
            states=names,
        )
    if problem.obstacles is not None:
        position = list(problem.obstacles.position)
        error, way = (np.sqrt(np.mean(each[:, position] ** 2)) for each in (errors, predicted))
        if error > way > _MOVED * model.noise[position].max():
            raise InputError(
                "In the logs, the robot does not move in the direction that the equations say. "
                "Check that its position and heading are in one frame, and not swapped.",
                code="wrong_frame",
            )
