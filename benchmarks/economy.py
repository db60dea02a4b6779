"""Measure what a problem's own cost saves, beside a setpoint, perfect foresight and do-mpc.

Every controller runs the same plant with the same forecasts. The exit status is 1 if one of our
steps has no guarantee, or a target is missed. do-mpc is left out unless it is installed, from
requirements/do-mpc.txt.

Usage: python -m benchmarks.economy [--seed 0] [--disturbance uniform]
"""

from __future__ import annotations

import argparse
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from scipy.linalg import expm
from scipy.optimize import linprog

import rampc_ros as rampc
from benchmarks.race import print_table
from rampc_ros.core.arrays import Array
from rampc_ros.problem.types import Problem

EXAMPLES = Path(__file__).parents[1] / "examples" / "forecasts"
#: The building's bill may be this many times the least that perfect foresight allows.
MOST_BILL = 1.25
#: The thermostat switches this far on either side of the middle of the limits, in °C.
DEAD_BAND = 0.5
#: do-mpc's penalty on each degree beyond a limit, which is far more than breaking it can save.
PENALTY = 1e3

#: From the plant and the arguments of ``set_forecast``, to the input and whether it is guaranteed.
Controller = Callable[[rampc.Plant, tuple[Array, dict[str, Array]]], tuple[Array, bool]]


class Result(NamedTuple):
    """One run. ``total`` integrates the cost over time, and ``broken`` counts samples."""

    total: float
    broken: int
    worst: float
    guaranteed: int
    tick_ms: float
    final: float


def run(problem: Problem, controller: Controller, **options: Any) -> Result:
    """Run the problem's scenario. Limits count between the samples too."""
    plant, states = rampc.Plant(problem, **options), problem.states
    costs, excesses, ticks, guaranteed = [], [], [], 0
    for step in range(problem.simulation.steps or 0):
        forecast, started = plant.signals.forecast(step), time.process_time()
        command, proved = controller(plant, forecast)
        ticks.append(time.process_time() - started)
        truth = plant.parameters, plant.signals.true(np.array([step * problem.sample_time]))[0]
        costs.append(float(problem.cost_function(plant.state, command, *truth)))
        plant.advance(command)
        assert plant.extremes is not None
        beyond = states.lower - plant.extremes.state_min, plant.extremes.state_max - states.upper
        excesses.append(max(np.max(beyond), 0.0))
        guaranteed += proved
    total, broken = sum(costs) * problem.sample_time, np.count_nonzero(excesses)
    tick = 1e3 * float(np.median(ticks))
    return Result(total, int(broken), float(max(excesses)), guaranteed, tick, float(plant.state[0]))


def ours(problem: Problem) -> Controller:
    controller = rampc.AdaptiveController(problem)

    def answer(plant: rampc.Plant, forecast: Any) -> tuple[Array, bool]:
        controller.set_forecast(*forecast)
        step = controller.step(plant.measure())
        return step.input, step.guaranteed

    return answer


def thermostat(problem: Problem) -> Controller:
    heating = False

    def answer(plant: rampc.Plant, _: Any) -> tuple[Array, bool]:
        nonlocal heating
        heating = plant.measure()[0] < problem.states[0].centre + DEAD_BAND * (2 * heating - 1)
        return problem.inputs.upper * heating, False

    return answer


def with_do_mpc(problem: Problem) -> Controller:
    """Return do-mpc's nominal MPC. It is told the true parameters and unmeasured states."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # It lists the optional packages that it lacks.
        import do_mpc  # type: ignore[import-not-found, import-untyped, unused-ignore]

    model, names = do_mpc.model.Model("continuous"), problem.disturbances.names
    x = model.set_variable("_x", "x", (len(problem.states), 1))
    u = model.set_variable("_u", "u", (len(problem.inputs), 1))
    d = model.set_variable("_tvp", "d", (len(names), 1))
    theta = rampc.Plant(problem).parameters
    model.set_rhs("x", problem.equations(x, u, theta, d))
    model.setup()
    mpc = do_mpc.controller.MPC(model)
    mpc.settings.n_horizon, mpc.settings.t_step = problem.horizon, problem.sample_time
    mpc.settings.supress_ipopt_output()
    mpc.set_objective(lterm=problem.cost_function(x, u, theta, d), mterm=ca.DM(0))
    mpc.set_rterm(u=problem.inputs[0].weight)
    mpc.bounds["lower", "_u", "u"] = problem.inputs.lower
    mpc.bounds["upper", "_u", "u"] = problem.inputs.upper
    excess = ca.vertcat(x - problem.states.upper, problem.states.lower - x)
    mpc.set_nl_cons("limits", excess, ub=0, soft_constraint=True, penalty_term_cons=PENALTY)
    expected = mpc.get_tvp_template()
    mpc.set_tvp_fun(lambda _: expected)
    mpc.setup()
    mpc.x0 = rampc.Plant(problem).state
    mpc.set_initial_guess()

    def answer(plant: rampc.Plant, forecast: Any) -> tuple[Array, bool]:
        for stage, row in enumerate(np.column_stack([forecast[1][name] for name in names])):
            expected["_tvp", stage, "d"] = row
        state = plant.state.copy()
        state[list(problem.measured_indices)] = plant.measure()
        command = mpc.make_step(state).ravel()
        return np.clip(command, problem.inputs.lower, problem.inputs.upper), False

    return answer


def least_bill(problem: Problem) -> float:
    """Return the least bill of a linear plant with one input, if all its future were known."""
    plant, steps, n = rampc.Plant(problem), problem.simulation.steps or 0, len(problem.states)
    x, u, _, d = problem.equations.sx_in()
    rate = problem.equations(x, u, plant.parameters, d)
    slopes = ca.evalf(ca.jacobian(rate, ca.vertcat(x, u, d))).full()
    padded = np.vstack([slopes, np.zeros((slopes.shape[1] - n, slopes.shape[1]))])
    by_state, by_input, by_weather = np.hsplit(expm(padded * problem.sample_time)[:n], [n, n + 1])
    weather = plant.signals.true(problem.sample_time * np.arange(steps, dtype=np.float64))
    free, forced, rows, room = plant.state, np.zeros((n, steps)), [], []
    for step in range(steps):
        free, forced = by_state @ free + by_weather @ weather[step], by_state @ forced
        forced[:, step] += by_input[:, 0]
        rows += [forced, -forced]
        room += [problem.states.upper - free, free - problem.states.lower]
    prices = problem.cost_function(plant.state, 1, plant.parameters, weather.T).full().ravel()
    limits = problem.inputs[0].min, problem.inputs[0].max
    best = linprog(prices, np.vstack(rows), np.concatenate(room), bounds=limits)
    return float(best.fun) * problem.sample_time


def held(problem: Problem) -> Problem:
    """Return the problem with its first state's initial value as a setpoint, and no cost."""
    document, name = problem.document, problem.states[0].name
    document["states"][name]["weight"] = 1
    setpoint = {name: problem.simulation.initial_state[name]}
    return rampc.load_problem({**document, "cost": None, "setpoint": setpoint})


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks.economy", description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--disturbance", default="uniform", help="how the errors are drawn")
    options = vars(parser.parse_args())
    building, tower = (
        rampc.load_problem(EXAMPLES / f"{n}.yaml") for n in ("building", "water_tower")
    )
    controllers = {"ours": ours(building), "thermostat": thermostat(building)}
    try:
        controllers["do-mpc"] = with_do_mpc(building)
    except ImportError as error:
        print(f"do-mpc is left out: {error}")
    bills = {name: run(building, each, **options) for name, each in controllers.items()}
    pumps = {"cost": run(tower, ours(tower), **options)}
    pumps["setpoint"] = run(tower, ours(held(tower)), **options)
    header = ["Broken samples", "Worst", "Guaranteed", "Median tick, ms", "Last value"]
    least = least_bill(building)
    rows = [
        [name, result.total, result.total / least, *result[1:]] for name, result in bills.items()
    ]
    print_table("The building", ["", "Bill", "Over the least", *header], rows)
    print_table("The water tower", ["", "kWh", *header], [[n, *r] for n, r in pumps.items()])
    sound = all(
        (result.broken, result.guaranteed) == (0, problem.simulation.steps)
        for problem, result in ((building, bills["ours"]), (tower, pumps["cost"]))
    )
    saves = (
        bills["ours"].total <= MOST_BILL * least and pumps["cost"].total < pumps["setpoint"].total
    )
    return int(not (sound and saves))


if __name__ == "__main__":
    sys.exit(main())
