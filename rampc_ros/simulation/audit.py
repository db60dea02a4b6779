"""What a run really did, judged from its record alone. No code is shared with the controller."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass, replace

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.core.errors import InputError
from rampc_ros.problem.types import Problem, Variable
from rampc_ros.simulation import faults
from rampc_ros.simulation.trace import Trace

# The counts that mean trouble. Each counts samples, however much goes wrong in one.
FAULTS = {
    "violations": "broken limit",
    "lost_steps": "lost step",
    "parameters_excluded": "excluded parameter",
    "tube_escapes": "tube escape",
}


@dataclass(frozen=True)
class SetpointError:
    """How far one state or output was from its target when that target last held.

    Attributes:
        share_of_range: The error's size as a share of the state's range. Without two limits the
            range is twice the state's typical size, which for an angle makes a turn.
    """

    step: int
    state: str
    target: float
    error: float
    share_of_range: float


@dataclass(frozen=True)
class TrackingError:
    """How far one state or output was from a moving reference, over that reference's second half.

    Attributes:
        first_step: Where that half begins.
        rms, largest: The root mean square of the error, and its greatest size.
    """

    first_step: int
    state: str
    rms: float
    largest: float


@dataclass(frozen=True)
class Audit:
    """The counts of ``FAULTS``, and how well the run performed.

    Attributes:
        violations: Samples that break a limit, a ``max_rate``, a constraint or an obstacle's
            clearance. Where the design covers the time between samples, that counts too.
        cost: The sum over samples of weight * (value - target)² for each state or output with a
            target, of weight * input², and of the problem's own ``cost``.
        tracking_cost: The targets' part of that.
        economic_cost: The part that is the problem's own, or None if it has none or it is unknown.
        closest_approach: The least distance of any state from a limit, as a share of its
            range. It is negative where a limit is broken.
        findings: The first fault of each kind, in words.
        tracking_errors: The errors from a moving reference.
        between_samples: How often a limit was broken only between two samples. It is a fault
            only where the design covers that time, and None where the trace does not show it.
        obstacle_distance: The least distance from an obstacle's edge, or None with no obstacles.
        outage_steps: Samples at which the planner was switched off.
        changed_commands: Commands that the safety filter changed, or None without a filter.
    """

    steps: int
    violations: int
    lost_steps: int
    parameters_excluded: int
    tube_escapes: int
    fallback_steps: int
    guaranteed_steps: int
    cost: float
    tracking_cost: float
    closest_approach: float
    setpoint_errors: tuple[SetpointError, ...]
    findings: tuple[str, ...]
    tracking_errors: tuple[TrackingError, ...] = ()
    between_samples: int | None = None
    obstacle_distance: float | None = None
    outage_steps: int = 0
    changed_commands: int | None = None
    economic_cost: float | None = None

    @property
    def ok(self) -> bool:
        return not self.findings

    @property
    def fallback_share(self) -> float:
        return self.fallback_steps / max(self.steps, 1)

    def to_json(self) -> dict[str, object]:
        return {"ok": self.ok, **asdict(self), "fallback_share": self.fallback_share}


def audit(trace: Trace) -> Audit:
    """Check a run against its problem's limits and against the controller's own claims.

    Args:
        trace: A run, as ``simulate`` returns it.

    Raises:
        InputError: if ``trace`` is no run.
    """
    if not isinstance(trace, Trace):
        raise InputError(
            f"An audit takes a Trace, not a {type(trace).__name__}. Get one from simulate(...)."
        )
    problem, states = trace.problem, faults.all_states(trace)
    covered = trace.design.certificate.between_samples
    extremes = [entry for entry in trace.extremes if entry is not None]
    distance = faults.obstacle_distances(trace, states).min(initial=math.inf)
    if covered and extremes:
        states = np.vstack([states, *([e.state_min, e.state_max] for e in extremes)])
        distance = min(distance, *(e.obstacle_gap for e in extremes))
    with np.errstate(all="ignore"):
        between = faults.broken_between_samples(trace)
        found = [
            faults.broken_at_samples(trace) | (between if covered else {}),
            faults.lost_steps(trace),
            faults.excluded_parameters(trace),
            faults.tube_escapes(trace),
        ]
        room = np.minimum(states - problem.states.lower, problem.states.upper - states)
        errors = np.nan_to_num(target_errors(trace))
        weights = [entry.weight or 0.0 for entry in target_entries(problem)]
        tracking_cost = float((errors**2 @ weights).sum())
        effort = float((trace.inputs**2 @ [u.weight or 0.0 for u in problem.inputs]).sum())
    known = trace.problem.cost and not np.isnan(trace.stage_costs).any()
    own = float(trace.stage_costs.sum()) if known else None
    if trace.earlier and not faults.starts_within_limits(trace):
        found[0].pop(0, None)  # It was the final state of the earlier steps, and counted there.
    violations, lost, excluded, escapes = map(len, found)
    firsts = [kind[min(kind)] for kind in found if kind]
    result = Audit(
        steps=len(trace),
        violations=violations,
        lost_steps=lost,
        parameters_excluded=excluded,
        tube_escapes=escapes,
        fallback_steps=trace.status.count("fallback"),
        guaranteed_steps=int(trace.guaranteed.sum()),
        cost=tracking_cost + effort + (own or 0.0),
        economic_cost=own,
        tracking_cost=tracking_cost,
        closest_approach=float((room / (2 * problem.states.half_width)).min(initial=0.5)),
        setpoint_errors=setpoint_errors(trace),
        findings=tuple(filter(None, [*firsts, trace.stopped])),
        tracking_errors=tracking_errors(trace),
        between_samples=len(between) if extremes and problem.kind == "continuous" else None,
        obstacle_distance=None if math.isinf(distance) else float(distance),
        outage_steps=len(trace.outage_steps),
        changed_commands=_changed_commands(trace),
    )
    return _joined(trace.earlier, result) if trace.earlier else result


def _joined(earlier: Audit, later: Audit) -> Audit:
    """Add up the audits of two parts of a run. The errors from targets are the later part's."""
    sums = (*FAULTS, "steps", "fallback_steps", "guaranteed_steps", "cost", "tracking_cost")
    totals = {name: getattr(earlier, name) + getattr(later, name) for name in sums}
    totals["closest_approach"] = min(earlier.closest_approach, later.closest_approach)
    for name, join in (("between_samples", sum), ("obstacle_distance", min)):
        known = [v for v in (getattr(earlier, name), getattr(later, name)) if v is not None]
        totals[name] = join(known) if known else None
    # The later findings are in the order of FAULTS, and only the first of each kind is kept.
    firsts = [not getattr(earlier, kind) for kind in FAULTS if getattr(later, kind)]
    pairs = list(zip(later.findings, firsts, strict=False))
    news = [f"Counting from step {earlier.steps} as 0: {text}" for text, first in pairs if first]
    ends = [replace(end, step=end.step + earlier.steps) for end in later.setpoint_errors]
    findings = (*earlier.findings, *news, *later.findings[len(pairs) :])
    return replace(later, **totals, findings=findings, setpoint_errors=tuple(ends))


def _changed_commands(trace: Trace) -> int | None:
    desired = trace.desired_inputs
    if desired is None:
        return None
    return int(((trace.inputs != desired) & ~np.isnan(desired)).any(axis=1).sum())


def target_entries(problem: Problem) -> tuple[Variable, ...]:
    """Return the states and then the outputs, as in the columns of ``Trace.setpoints``."""
    return (*problem.states, *problem.outputs)


def target_values(problem: Problem, states: Array) -> Array:
    """Return each row of states, followed by its outputs at the centre of the prior."""
    if not (len(problem.outputs) and len(states)):
        return np.hstack([states, np.empty((len(states), len(problem.outputs)))])
    return np.hstack([states, problem.output_function(states.T).full().T])


def true_values(trace: Trace) -> Array:
    """Return each row's state, and its outputs with the true parameters and disturbances."""
    if not len(trace.problem.outputs):
        return trace.states
    return np.hstack([trace.states, trace.evaluate(trace.problem.exact_outputs, trace.states)])


def target_errors(trace: Trace) -> Array:
    """Return each value less its target, or NaN. An angle with no limits may be on any turn."""
    errors = true_values(trace) - trace.setpoints
    for column, state in enumerate(trace.problem.states):
        if state.angle and math.isinf(state.max - state.min):
            errors[:, column] -= math.tau * np.round(errors[:, column] / math.tau)
    return errors


def setpoint_errors(trace: Trace) -> tuple[SetpointError, ...]:
    """Return the errors before each change of the setpoint, and at the end of the run."""
    if not len(trace):
        return ()
    now, then = trace.setpoints[:-1], trace.setpoints[1:]
    changes = ((now != then) & ~(np.isnan(now) & np.isnan(then))).any(axis=1)
    ends = {*np.flatnonzero(changes).tolist(), len(trace) - 1} - set(trace.reference_steps)
    # With no task or a halted one, the targets are only where the plant happens to rest.
    ends = {row for row in ends if trace.steps[row].task != "idle"}
    ends -= {row for row in ends for each in trace.steps[row].reasons if each.reason == "resting"}
    errors = target_errors(trace)
    return tuple(
        SetpointError(row, entry.name, target, error, abs(error) / (2 * entry.half_width))
        for row in sorted(ends)
        for entry, target, error in zip(
            target_entries(trace.problem),
            trace.setpoints[row].tolist(),
            errors[row].tolist(),
            strict=True,
        )
        if not math.isnan(target)
    )


def tracking_errors(trace: Trace) -> tuple[TrackingError, ...]:
    """Return one for each target of the run's reference. The first half is left to catch up."""
    rows = list(trace.reference_steps[len(trace.reference_steps) // 2 :])
    found = []
    for name, targets, errors in zip(
        trace.problem.target_names,
        trace.setpoints[rows].T,
        target_errors(trace)[rows].T,
        strict=True,
    ):
        sizes = np.abs(errors[~np.isnan(targets)])
        if len(sizes):
            rms = math.sqrt(np.mean(sizes**2))
            found.append(TrackingError(rows[0], name, rms, float(sizes.max())))
    return tuple(found)
