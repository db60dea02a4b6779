"""Prove a policy in the solver's thread while the plant follows it as a best effort.

After a late command, a policy needs a new proof. If the thread that keeps the deadlines made a long
proof, the next command would be late too.
"""

from __future__ import annotations

from dataclasses import replace

from rampc_ros.core.arrays import Array
from rampc_ros.planners.zonotope.online.observation import Seen
from rampc_ros.planners.zonotope.online.plan import Checked, ZonotopePlan
from rampc_ros.reachability.observer import Knowledge
from rampc_ros.reachability.pieces import Effort, finished
from rampc_ros.reachability.running import RunningPolicy
from rampc_ros.reachability.verifier import Resolution, Verifier


class Trial:
    """What is left of a plan whose proof has ended, as a new policy from that tick on."""

    def __init__(self, verifier: Verifier, plan: ZonotopePlan, known: Knowledge) -> None:
        self._plan, self._known = plan, known
        proof = plan.running.proof
        policy = replace(plan.running.remainder(known, plan.first_input), nominal=proof.nominal)
        assert known.start is not None
        self._claim = replace(proof, start=known.start, policy=policy, passed=False, complete=False)
        self._running = RunningPolicy.begin(verifier, self._claim, known)
        self._proved: ZonotopePlan | None = None
        self._refuted = False

    @property
    def command(self) -> Array:
        """The policy's command at the last sample that it has followed."""
        return self._running.command

    def follow(self, verifier: Verifier, known: Knowledge) -> bool:
        """Go on to the next sample, in the deadlines' thread. Tell whether the trial goes on."""
        if self._refuted or known.start is None or not known.follows(self.command):
            return False
        self._running = self._running.shift(verifier, known, 1, True, None)
        return True

    def proved(self, verifier: Verifier, resolution: Resolution, seen: Seen) -> ZonotopePlan | None:
        """Return the policy as a tick's plan, if its proof passes. The proof is made once."""
        if not any(known is self._known for known in seen.recent):
            return None
        plan, claim, start = self._plan, self._claim, self._known.start
        if self._proved is None and start is not None:
            task = start, claim.policy, resolution, claim.search, claim.cycle
            proof = finished(verifier.proving(*task, Effort.UNTIL_FAILURE))
            checked = Checked(plan.checked.trajectory.shifted(plan.age), plan.checked.hold, proof)
            running = RunningPolicy.begin(verifier, proof, self._known)
            self._proved = ZonotopePlan(checked, running, plan.scales)
        later = self._proved and self._proved.caught_up(verifier, seen)
        self._refuted = later is None
        return later
