"""Time the ticks of whichever checkout is on the import path. `checkouts` runs this program.

It uses only the public interface, which every release has. Each line that it reads is a request in
JSON, and it writes one line in answer.
"""

from __future__ import annotations

import json
import sys
from time import process_time
from typing import Any

import rampc_ros as rampc


class TimedController(rampc.AdaptiveController):
    """Keeps the CPU time of each step, in microseconds. The time of every thread counts."""

    def __init__(self, design: rampc.Design) -> None:
        super().__init__(design)
        self.ticks: list[float] = []

    def step(self, *arguments: Any, **options: Any) -> rampc.Step:
        started = process_time()
        step = super().step(*arguments, **options)
        self.ticks.append(1e6 * (process_time() - started))
        return step


class Ticker:
    """Answers each request with the method that it names."""

    def design(self, source: str, changes: dict[str, object]) -> dict[str, object]:
        """Design a problem with some of its top-level entries replaced."""
        self._design = rampc.synthesize({**rampc.load_problem(source).document, **changes})
        # Libraries load on their first use, which is no part of a tick.
        rampc.simulate(self._design, steps=2)
        return {"package": rampc.__file__, "sample_time": self._design.problem.sample_time}

    def loop(self, seed: int) -> dict[str, object]:
        """Run the design's scenario in closed loop."""
        controller = TimedController(self._design)
        self._trace = rampc.simulate(
            self._design, controller=controller, seed=seed, disturbance="uniform"
        )
        audit = rampc.audit(self._trace)
        unsolved = audit.fallback_steps + audit.lost_steps
        return {"ticks": controller.ticks, "cost": audit.cost, "unsolved": unsolved, "ok": audit.ok}

    def replay(self) -> dict[str, object]:
        """Feed the last loop's measurements to a new controller, which then does the same again."""
        controller = TimedController(self._design)
        changes = self._design.problem.simulation.setpoint_changes
        if self._trace.obstacles is not None:
            controller.set_obstacles(self._trace.obstacles)
        for index, measurement in enumerate(self._trace.measurements):
            if index in changes:
                controller.set_setpoint(changes[index])
            controller.step(measurement)
        return {"ticks": controller.ticks}


if __name__ == "__main__":
    ticker = Ticker()
    for line in sys.stdin:
        method, *arguments = json.loads(line)
        print(json.dumps(getattr(ticker, method)(*arguments)), flush=True)
