"""Random small plants for the paper's claims, written as a problem file and again in NumPy."""

import copy
import os
from dataclasses import dataclass
from functools import cache
from unittest import mock

import casadi as ca
import numpy as np
from hypothesis import strategies as st
from support.transitions import entries

import rampc_ros as rampc
from rampc_ros.control.controller import TubeController
from rampc_ros.planners.ellipsoid.dynamics import ParameterBox
from rampc_ros.planners.ellipsoid.tubes import exact_root

HORIZON = 4


@dataclass(frozen=True)
class BilinearPlant:
    """x⁺ = A x + B u + c x u + Σ θᵢ Gᵢ (x, u, x₀ u) + d, which contracts without a feedback.

    The origin is steady for every θ, so that each tube and each terminal set applies.
    """

    seed: int

    @property
    @cache  # noqa: B019
    def terms(self):
        rng = np.random.default_rng(self.seed)
        count, A = 1 + self.seed % 3, rng.normal(size=(2, 2))
        centre, half = rng.uniform(-0.1, 0.1, count), rng.uniform(0.2, 0.4, count)
        return {
            "A": 0.72 * A / np.linalg.norm(A, 2),
            "B": rng.choice([-1, 1], 2) * rng.uniform(0.2, 0.5, 2),
            "c": rng.uniform(-0.05, 0.05, 2),
            "G": rng.uniform(-0.15, 0.15, (count, 2, 4)) / count,
            "prior": (centre - half, centre + half),
            "noise": rng.uniform(0.002, 0.01, 2),
        }

    @property
    def prior(self):
        return self.terms["prior"]

    def regressor(self, x, u):
        return (self.terms["G"] @ [*x, u[0], x[0] * u[0]]).T

    def step(self, x, u, theta):
        t = self.terms
        return t["A"] @ x + t["B"] * u[0] + t["c"] * x * u[0] + self.regressor(x, u) @ theta

    def disturbance(self, rng):
        return self.terms["noise"] * rng.choice([-1, 1], 2)

    def document(self):
        t, equations = self.terms, {}
        for i in range(2):
            (a0, a1), b, c = t["A"][i], t["B"][i], t["c"][i]
            parts = [f"{a0} * x0 + {a1} * x1 + {b} * u0 + {c} * x{i} * u0 + d{i}"]
            for j, (g0, g1, g2, g3) in enumerate(t["G"][:, i]):
                parts.append(f"p{j} * ({g0} * x0 + {g1} * x1 + {g2} * u0 + {g3} * x0 * u0)")
            equations[f"x{i}"] = " + ".join(parts)
        return {
            "name": "random",
            "sample_time": 0.1,
            "horizon": HORIZON,
            "states": entries("x", [-1, -1], [1, 1], weight=1),
            "inputs": entries("u", [-1], [1], weight=1),
            "parameters": entries("p", *self.prior),
            "disturbances": entries("d", -t["noise"], t["noise"]),
            "next_state": equations,
            "setpoint": {"x0": 0, "x1": 0},
        }


plants = st.builds(BilinearPlant, st.integers(0, 3))
generators = st.builds(np.random.default_rng, st.integers(0, 2**32))


@cache
def designed(plant, tube, terminal, *constraints):
    """A given rate spares the search."""
    options = {"tube": tube, "terminal": terminal} | ({} if tube == "lipschitz" else {"rho": 0.85})
    design = rampc.synthesize(
        {
            **plant.document(),
            "design": options,
            "solver": {"mode": "converged"},
            "constraints": list(constraints),
        }
    )
    assert design.certificate.level == "proved"
    return design


@cache
def uncompiled_controller(design):
    with mock.patch.dict(os.environ, CC="no-such-compiler"):
        return TubeController(design)


def variant(example, **changes):
    """Return a bundled example with other entries, and with the parameter set left open."""
    document = copy.deepcopy(dict(rampc.load_problem(example).document))
    document.pop("estimator", None)
    return {**document, **changes}


def distance(design, offset):
    return float(np.sqrt(offset @ design.P @ offset))


def on_ellipse(P, radius, rng):
    direction = rng.normal(size=len(P))
    return radius * direction / np.sqrt(direction @ P @ direction)


def often_extreme(rng, size=None):
    """Draw from [0, 1], with much weight on its ends."""
    return np.clip(rng.uniform(-0.4, 1.4, size), 0, 1)


def smaller_set(design, centre, half, rng):
    """Return a set of the design's shape inside the given one. A ball is given by its cube."""
    shape = design.problem.parameter_set
    smaller = half * often_extreme(rng, len(half) if shape == "box" else None)
    return point_in_set(design, centre, half - smaller, rng), smaller


def point_in_set(design, centre, half, rng):
    """Return a point on the set's boundary."""
    signs = rng.choice([-1.0, 1.0], len(half))
    if design.problem.parameter_set == "ball" and design.terminal.name != "local":
        return centre + half * on_ellipse(np.eye(len(half)), len(half) ** 0.5, rng)
    return centre + half * signs


def nested_sets(plant, design, rng):
    """Return two sets, each as its centre and half-widths, of which the second is in the first."""
    lower, upper = plant.prior
    outer = smaller_set(design, (lower + upper) / 2, (upper - lower) / 2, rng)
    return outer, smaller_set(design, *outer, rng)


@cache
def formulas(design):
    """Return the design's formulas as functions of numbers."""
    tube, terminal, count = design.tube, design.terminal, len(design.problem.parameters)
    sizes = {"z": 2, "v": 1, "s": 1, "mid": count, "half": count, "to": 2, "own": terminal.size}
    z, v, s, mid, half, to, own = (ca.SX.sym(name, size) for name, size in sizes.items())
    box = ParameterBox(mid, half)
    reach = tube.displaced(z, v, s, box, tube.dynamics.step(z, v, mid) - to, exact_root)

    def numeric(arguments, result):
        function = ca.Function("formula", arguments, [result])
        return lambda *values: function(*values).full().ravel()

    return {
        "spread": numeric([z, v, s, mid, half], tube.spread(z, v, s, box)),
        "reach": numeric([z, v, s, mid, half, to], reach),
        "end": numeric([z, s, own, mid, half], terminal.constraints(z, s, own, box, exact_root)),
        "law": numeric([z, own], terminal.law(z, own)),
        "limits": numeric([z, v, s], design.tube.limits.tightened(z, v, s)),
    }
