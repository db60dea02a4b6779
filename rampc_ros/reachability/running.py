"""A verified policy while it is in force: its command, and whether its proof still holds."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rampc_ros.core.arrays import Array, at_most
from rampc_ros.reachability.observer import Knowledge
from rampc_ros.reachability.policy import Ending, Policy
from rampc_ros.reachability.prediction import Interval
from rampc_ros.reachability.sets import StateSet
from rampc_ros.reachability.verifier import Proof, Resolution, Start, Verifier


@dataclass(eq=False, slots=True)
class RunningPolicy:
    """The policy of a proof, ``age`` samples after the proof's start.

    Attributes:
        known: What this sample proves.
        command: The policy's command at this sample.
        memory: What the policy carries to the next sample.
        passed: Whether the proof shows that the policy keeps the limits from this sample on.
        clears_obstacles: Whether it also shows that the policy clears this sample's obstacles.
        map: The map of seen space that those obstacles came from, if any.
        escaped: Whether the state or the command lies outside the proof's bounds for it.
    """

    proof: Proof
    age: int
    known: Knowledge
    command: Array
    memory: Array
    passed: bool = False
    clears_obstacles: bool = False
    escaped: bool = False
    map: object = None

    @classmethod
    def begin(cls, verifier: Verifier, proof: Proof, known: Knowledge) -> RunningPolicy:
        """Put a proof's policy in force, at the sample from which the proof starts.

        It does not pass if its start may not hold this sample, or if it allows for less noise
        than the sensors have.
        """
        model, policy = verifier.model, proof.policy
        for array in (policy.centres, policy.inputs, policy.gains, policy.noise):
            array.setflags(write=False)
        earlier = (proof.start.commands[0] + proof.start.commands[1])[: model.registers] / 2
        memory = np.concatenate([earlier.ravel(), np.zeros(model.observers)])
        running = cls(proof, 0, known, *policy.act(model, 0, known.reading, memory))
        applies = proof.start is known.start or proof.start is known.narrowed
        applies = applies or (known.start is not None and proof.start.holds(known.start))
        if proof.passed and applies and at_most(model.noise, policy.noise):
            running.passed = True
            running.clears_obstacles = verifier.clears(proof, known.sample.obstacles)
            running.map = known.sample.obstacles.map
        return running

    def shift(
        self,
        verifier: Verifier,
        known: Knowledge,
        samples: int,
        followed: bool,
        resolution: Resolution | None,
    ) -> RunningPolicy:
        """Return the policy ``samples`` later. It is verified again only if its proof has ended.

        Args:
            followed: Whether its commands have acted as planned and in time since then.
            resolution: How finely to verify it again; None if there is no time for that.
        """
        model, proof, age = verifier.model, self.proof, self.age + samples
        policy, sample, reading = proof.policy, known.sample, known.reading
        delay = sample.delay if model.problem.kind == "continuous" else 0.0
        readable = followed and samples == 1 and delay <= policy.lateness
        covered = readable and self.passed and at_most(known.noise, policy.noise)
        if readable and delay:
            reading = verifier.take_back(proof, age, sample.measurement, delay, self.memory)
        later = RunningPolicy(proof, age, known, *policy.act(model, age, reading, self.memory))
        if covered:
            later.escaped = later._outside_bounds(known)
            later.passed = not later.escaped
        if later.passed:
            # Space that was free stays free, so a fence that has only been worn away cannot undo a
            # proof. A cycle lasts for ever, and its proof cannot allow for all of its drift.
            obstacles, stops = sample.obstacles, policy.ending < Ending.CYCLE
            stands = stops and self.clears_obstacles and self.map is obstacles.map
            count, later.map = obstacles.new if stands else None, obstacles.map
            later.clears_obstacles = verifier.clears(proof, obstacles, age, count)
            return later
        if known.start is None or resolution is None:
            return later
        again = later.verified_anew(verifier, known, resolution, later.command)
        again.escaped = later.escaped
        return again

    def caught_up(self, verifier: Verifier, recent: Sequence[Knowledge]) -> RunningPolicy | None:
        """Return this policy at a later sample, if it would have sent just what was sent.

        The plant has then followed it, so its proof holds although that ended late.

        Args:
            recent: Each of the last samples in turn, up to the one that is wanted.
        """
        running = self
        since = itertools.dropwhile(lambda known: known is not self.known, recent)
        for known in itertools.islice(since, 1, None):
            if not (running.passed and known.follows(running.command)):
                return None
            running = running.shift(verifier, known, 1, True, None)
        return running if running.passed and running.known is recent[-1] else None

    def bounds(self) -> Interval:
        """Return the proof's bounds on the states at this sample."""
        proof, n = self.proof, self.proof.tube_low.shape[1]
        if self.age < len(proof.reach):
            return proof.tube_low[self.age], proof.tube_high[self.age]
        return proof.low[-1, :n], proof.high[-1, :n]

    def tube(self, stages: int) -> Interval:
        """Return the bounds on the states at each of at least ``stages`` samples from this one on.

        A cycle gives an ignored state no bound, so its tube ends at the policy's last stage.
        """
        proof, n = self.proof, self.proof.tube_low.shape[1]
        lower, upper = proof.tube_low[self.age :], proof.tube_high[self.age :]
        ends = proof.policy.ending >= Ending.CYCLE and True in proof.model.ignored.tolist()
        if ends or len(lower) >= stages:
            return lower, upper
        later = np.ones((stages - len(lower), 1))
        return (
            np.concatenate([lower, later * proof.low[-1, :n]]),
            np.concatenate([upper, later * proof.high[-1, :n]]),
        )

    def narrowed_start(self, known: Knowledge) -> Start | None:
        """Return a box round what is known at this sample, cut to this proof's tube."""
        start, model = known.start, self.proof.model
        if start is None or not self.passed:
            return start
        (low, high), (tube_low, tube_high) = known.state_bounds, self.bounds()
        low = np.where(model.ignored, low, np.maximum(low, tube_low))
        high = np.where(model.ignored, high, np.minimum(high, tube_high))
        if not (low <= high).all():
            return start
        known.narrowed = start._replace(states=StateSet.between(low, high, start.states.origin))
        return known.narrowed

    def verified_anew(
        self, verifier: Verifier, known: Knowledge, resolution: Resolution, command: Array
    ) -> RunningPolicy:
        """Verify the stages from this sample on as a new policy, which starts with ``command``."""
        assert known.start is not None
        proof, policy = self.proof, self.remainder(known, command)
        anew = verifier.verify(known.start, policy, resolution, proof.search, proof.cycle)
        return RunningPolicy.begin(verifier, anew, known)

    def remainder(self, known: Knowledge, command: Array) -> Policy:
        """Return the stages from this sample on as a new policy, which starts with ``command``."""
        proof, old = self.proof, self.proof.policy
        stages = np.minimum(np.arange(len(old.inputs)) + self.age, len(old.inputs) - 1)
        commands, noise = old.inputs[stages], np.maximum(old.noise, known.noise)
        commands[0] = proof.model.within_limits(command, known.sample.last_command)
        return Policy(
            old.centres[stages], commands, old.gains[stages], noise, old.ending, old.lateness
        )

    def _outside_bounds(self, known: Knowledge) -> bool:
        """Tell whether the state, the command or the command's change belies the proof.

        States can stray together in a way that the proof excludes, while each keeps its own
        bounds. Only the feedback then shows it, and could otherwise break an input's limits.
        """
        proof, model, (lower, upper) = self.proof, self.proof.model, self.bounds()
        outside = (known.reading - known.error > upper) | (known.reading + known.error < lower)
        if known.start is not None and np.count_nonzero(outside & model.read):
            return True
        values, stage = self.command.tolist(), min(self.age, len(proof.low) - 1)
        if model.registers:
            values += (self.command - known.sample.last_command).tolist()
        low, high = (side[stage, len(lower) :].tolist() for side in (proof.low, proof.high))
        return not all(a <= value <= b for value, a, b in zip(values, low, high, strict=False))
