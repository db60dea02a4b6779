"""Where ``sign``, ``abs``, ``min`` and ``max`` switch, and how a plant sticks or slides there.

Each of them switches on a surface s(x) = 0. Between surfaces the equations are smooth. On the
surface of a ``sign``, where both sides push the state back, the sign takes the value between -1
and 1 that holds the state there. That is Filippov's solution.
"""

from __future__ import annotations

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from rampc_ros.core.arrays import Array
from rampc_ros.core.buffers import BufferedFunction

# A state this near a surface, as a share of the states' sizes, is on it.
_ON_SURFACE = 1e-12
# A step ends this far past a surface, so that the next one starts on its far side.
_PAST_SURFACE = 1e-13
# A sliding motion ends when it needs a sign this much larger than 1.
_PAST_HOLD = 1e-9
_SWEEPS = 500


class Switches:
    """The derivative, with the symbols ``sides`` in the place of each ``sign`` of the state.

    Args:
        rate: The derivative, as an expression in ``x`` and ``held``.
        held: The symbols that do not change during a step.
        scale: A typical size of each state.
    """

    def __init__(self, rate: ca.SX, x: ca.SX, held: ca.SX, scale: Array) -> None:
        self._rate, self._surfaces, self.sides, self._jumps = _split(rate, x, held)
        for side in (self.sides[index] for index in np.flatnonzero(self._jumps).tolist()):
            if not ca.is_linear(self._rate, side):
                below, above = (ca.substitute(self._rate, side, ca.SX(end)) for end in (-1, 1))
                self._rate = (1 - side) / 2 * below + (1 + side) / 2 * above
        normals = ca.jacobian(self._surfaces, x)
        self._speeds = normals @ self._rate
        self._sizes = ca.fabs(normals) @ (scale + ca.fabs(x))
        gains = ca.jacobian(self._speeds, self.sides)
        self._nested = ca.depends_on(ca.veccat(self._surfaces, gains), self.sides)
        self._local = BufferedFunction.of(
            [x, held, self.sides], [self._surfaces, self._sizes, self._speeds, gains.T]
        )

    def __len__(self) -> int:
        return len(self._jumps)

    def mode(self, x: Array, held: Array) -> tuple[Array, tuple[int, ...], Array]:
        """Return how the motion goes on from ``x``.

        Returns:
            The value of ``sides``, the surfaces that the state slides on, and for each guard of
            ``motion`` how far below zero it may go within a step.
        """
        if not len(self):
            return np.empty(0), (), np.empty(0)
        state, constants, sides = self._local.arguments
        surfaces, sizes, speeds, gains = self._local.results
        gains = gains.reshape(len(self), len(self))
        state[:], constants[:], sides[:] = x, held, 0.0
        # Where one switch depends on another, each pass settles one more of them.
        for _ in range(len(self) + 3 if self._nested else 1):
            self._local.evaluate()
            on = self._jumps & (np.abs(surfaces) <= _ON_SURFACE * sizes) & (gains.diagonal() < 0)
            offsets = speeds - gains @ sides
            sides[:] = np.sign(surfaces)
            _hold(sides, np.flatnonzero(on).tolist(), offsets, gains)
        sliding = on & (np.abs(sides) < 1)
        slack = np.where(sliding, _PAST_HOLD, _PAST_SURFACE * np.nan_to_num(sizes, posinf=0.0))
        return sides.copy(), tuple(np.flatnonzero(sliding).tolist()), slack

    def motion(self, sliding: tuple[int, ...]) -> tuple[ca.SX, ca.SX]:
        """Return the derivative, and for each surface a guard that is negative once it switches."""
        surfaces, sides, rows = self._surfaces, self.sides, list(sliding)
        guards = ca.if_else(sides == 0, -ca.fabs(surfaces), sides * surfaces)
        if not sliding:
            return self._rate, guards
        free, speeds = sides[rows], self._speeds[rows]
        guards[rows] = 1 - free**2
        gains = ca.jacobian(speeds, free)
        weights = ca.diag(1 / ca.sqrt(ca.sum2(gains**2)))
        gains, speeds = weights @ gains, weights @ speeds
        # The damping gives an answer also where two signs share one surface.
        normal = gains.T @ gains + 1e-12 * ca.SX.eye(len(rows))
        newton = free - ca.solve(normal, gains.T @ speeds)
        holding = newton
        for _ in range(3 if self._nested else 1):
            holding = ca.substitute(newton, free, holding)
        return ca.substitute(self._rate, free, holding), ca.substitute(guards, free, holding)


def _hold(sides: Array, on: list[int], offsets: Array, gains: Array) -> None:
    """Set the signs ``on`` so that each stops its surface's motion, or else is -1 or 1."""
    for _ in range(_SWEEPS if len(on) > 1 else 1):
        change = 0.0
        for index in on:
            wanted = sides[index] - (offsets[index] + gains[index] @ sides) / gains[index, index]
            wanted = min(max(wanted, -1.0), 1.0)
            change, sides[index] = max(change, abs(wanted - sides[index])), wanted
        if change < 1e-14:
            return


def _split(rate: ca.SX, x: ca.SX, held: ca.SX) -> tuple[ca.SX, ca.SX, ca.SX, NDArray[np.bool_]]:
    """Return the derivative in terms of the sides, the surfaces, the sides, and which are jumps."""
    symbols = [x, held]
    graph = ca.Function("rate", symbols, [ca.cse(ca.densify(rate))])
    operations = [graph.instruction_id(index) for index in range(graph.n_instructions())]
    switching = (ca.OP_SIGN, ca.OP_FABS, ca.OP_FMIN, ca.OP_FMAX)
    if set(operations).isdisjoint(switching):
        return rate, ca.SX(0, 1), ca.SX(0, 1), np.zeros(0, dtype=bool)
    work: dict[int, ca.SX] = {}
    result = ca.SX.zeros(rate.numel())
    surfaces, sides, jumps = ca.SX(0, 1), ca.SX(0, 1), []
    for index, operation in enumerate(operations):
        reads, writes = graph.instruction_input(index), graph.instruction_output(index)
        if operation == ca.OP_CONST:
            work[writes[0]] = ca.SX(graph.instruction_constant(index))
        elif operation == ca.OP_INPUT:
            work[writes[0]] = symbols[reads[0]][reads[1]]
        elif operation == ca.OP_OUTPUT:
            result[writes[1]] = work[reads[0]]
        else:
            terms = [work[slot] for slot in reads]
            work[writes[0]] = (ca.SX.unary if len(terms) == 1 else ca.SX.binary)(operation, *terms)
            if operation in switching:
                surface = terms[0] if len(terms) == 1 else terms[0] - terms[1]
                if ca.depends_on(surface, ca.vertcat(x, sides)):
                    side = ca.SX.sym("side")
                    surfaces, sides = ca.vertcat(surfaces, surface), ca.vertcat(sides, side)
                    jumps.append(operation == ca.OP_SIGN)
                    if operation == ca.OP_SIGN:
                        work[writes[0]] = side
    return result, surfaces, sides, np.array(jumps, dtype=bool)
