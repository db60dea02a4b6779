"""Trajectories that SciPy integrates stay inside the error set, and come close to its edge."""

import casadi as ca
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import invented_plants as invented
from support.invented_plants import with_noise

from rampc_ros.model.graphs import Symbols, declared_noise, limits
from rampc_ros.model.intervals.points import at_points, scattered, vector_function
from rampc_ros.model.reach import reachable_box
from rampc_ros.model.sampled import sampled_model
from rampc_ros.problem.loader import load_problem

RUNS = 400
# The continuous examples that rest on the sampled model.
EXAMPLES = "drone drone_obstacle joint lane offset pendulum_log quadrotor tanks vehicle"
INVENTED = [invented.CART_POLE, invented.REACTOR, invented.FAST_LAG, invented.RIGID_BODY]
JOINT = load_problem("joint").document
IMPERFECT = [
    {**with_noise(JOINT, 2e-4, 5e-3), "latency": 0.001},
    {**with_noise(invented.CART_POLE, 1e-4, 1e-4, 2e-3, 0), "latency": 0.008},
    {**with_noise(invented.DRY_FRICTION, 1e-4, 1e-3), "latency": 0.002},
]


def name_of(source):
    return source if isinstance(source, str) else source["name"]


class Runs:
    """Many runs of one plant, from all over its limits and its prior."""

    def __init__(self, source):
        self.problem = load_problem(source)
        self.model = sampled_model(self.problem)
        self.random = np.random.default_rng(1)
        s = Symbols(self.problem)
        self._rates = vector_function(s.equations, s.all)
        self._predict = vector_function(
            ca.horzcat(*self.model.step(s.x, s.u)), ca.vertcat(s.x, s.u)
        )
        self.x, self.u, self.theta = map(
            self.draw, (self.problem.states, self.problem.inputs, self.problem.parameters)
        )

    def draw(self, vector):
        return scattered(vector.lower, vector.upper, RUNS, self.random)

    def flow(self, x, u, time, d):
        """Integrate each run for its own time, with everything else held."""
        scale = np.broadcast_to(np.reshape(time, (-1, 1)), x.shape)

        def rates(_, flat):
            points = np.hstack([flat.reshape(x.shape), u, self.theta, d])
            return (scale * at_points(self._rates, points)).ravel()

        if self.problem.nonsmooth:
            # Sliding along a jump defeats step-size control, so the steps are fixed.
            options = {"method": "RK23", "max_step": 0.02, "first_step": 0.02, "atol": 1e3}
        else:
            options = {"method": "DOP853", "rtol": 1e-12, "atol": 1e-13}
        return solve_ivp(rates, (0, 1), x.ravel(), t_eval=[1], **options).y.reshape(x.shape)

    def disturbed(self, x, u, time):
        """Integrate under extreme disturbances, which switch in every other run."""
        vector = self.problem.disturbances
        signs = self.random.choice([-1, 1], (RUNS, len(vector)))
        for share in self.random.dirichlet(np.ones(3), RUNS).T:
            x = self.flow(x, u, share * time, vector.centre + signs * vector.half_width)
            signs[::2] = self.random.choice([-1, 1], signs[::2].shape)
        return x

    def error(self, x, following):
        both = at_points(self._predict, np.hstack([x, self.u])).reshape(*x.shape, -1)
        return np.abs(following - both[..., 0] - np.einsum("rij,rj->ri", both[..., 1:], self.theta))

    def measured(self, x, u_previous, delay):
        noise = declared_noise(self.problem) * self.random.choice([-1, 1], x.shape)
        runs = zip(x + noise, u_previous, delay, strict=True)
        return np.array([self.model.rewind(*run) for run in runs])


def extent(generators):
    """The error set of a continuous plant is a box: return its half-widths."""
    assert (np.count_nonzero(generators, axis=0) == 1).all()
    return np.abs(generators).sum(axis=1)


@pytest.mark.parametrize(
    "source", [*EXAMPLES.split(), *INVENTED, invented.DRY_FRICTION], ids=name_of
)
def test_the_error_set_holds_every_run_and_is_not_much_larger(source):
    runs = Runs(source)
    errors = runs.error(runs.x, runs.disturbed(runs.x, runs.u, runs.problem.sample_time))
    used = errors / extent(runs.model.base_generators)
    assert runs.model.proved == (not runs.problem.nonsmooth)
    assert used.max() <= 1
    assert used.max() > (0.6 if runs.model.proved else 0.2)


@pytest.mark.parametrize("source", ["joint", "tanks", invented.REACTOR], ids=name_of)
def test_the_discretisation_terms_alone_hold_an_undisturbed_run(source):
    runs = Runs(source)
    calm = np.tile(runs.problem.disturbances.centre, (RUNS, 1))
    errors = runs.error(runs.x, runs.flow(runs.x, runs.u, runs.problem.sample_time, calm))
    bound = sum(term.half_widths for term in runs.model.terms if term.kind == "discretisation")
    assert (errors <= bound).all()


def test_the_integration_bound_holds_and_is_sharp_where_it_is_the_only_error():
    rates = {"x": "v", "v": "u - 30 * sin(x)"}
    runs = Runs(
        invented.plant("swing", 0.05, {"x": 1, "v": 3}, {"u": 2}, {}, {}, derivatives=rates)
    )
    errors = runs.error(runs.x, runs.flow(runs.x, runs.u, 0.05, np.zeros((RUNS, 0))))
    assert 0.3 < (errors / extent(runs.model.generators)).max() <= 1


@pytest.mark.parametrize("source", IMPERFECT, ids=name_of)
def test_noise_latency_and_jitter_stay_within_their_scaled_bounds(source):
    runs = Runs(source)
    problem, model = runs.problem, runs.model
    before = runs.draw(problem.inputs)
    times = problem.latency * scattered(np.zeros(3), np.ones(3), RUNS, runs.random)
    (delay, switch), next_delay = np.sort(times[:, :2]).T, times[:, 2]

    at_measurement = runs.disturbed(runs.x, before, delay)
    at_switch = runs.disturbed(at_measurement, before, switch - delay)
    following = runs.disturbed(at_switch, runs.u, problem.sample_time - switch)
    first = runs.measured(at_measurement, before, delay)
    second = runs.measured(runs.disturbed(following, runs.u, next_delay), runs.u, next_delay)

    lateness = np.maximum(delay, next_delay)[:, None] / problem.latency
    scaled = np.abs(runs.u - before) @ model.latency_gain.T + lateness * model.jitter_error
    errors = runs.error(first, second)
    assert (np.abs(first - runs.x) <= model.noise + 1e-12).all()
    assert (errors <= extent(model.base_generators) + scaled).all()
    assert (0.5 if model.proved else 0.1) < (errors / extent(model.generators)).max() <= 1


@pytest.mark.parametrize("source", ["tanks", "quadrotor", invented.FAST_LAG], ids=name_of)
def test_trajectories_leave_the_limits_but_not_the_reachable_box(source):
    runs = Runs(source)
    time = runs.problem.sample_time
    lower, upper = reachable_box(Symbols(runs.problem), limits(runs.problem), time)
    visited = runs.disturbed(runs.x, runs.u, time * np.minimum(runs.random.uniform(0, 2, RUNS), 1))
    assert ((lower <= visited) & (visited <= upper)).all()
    assert (visited > runs.problem.states.upper).any()
    assert (upper - lower < 1.3 * np.ptp(visited, axis=0)).all()


def test_the_joint_s_latency_is_the_torque_step_carried_through_the_sample():
    model = sampled_model(load_problem(IMPERFECT[0]))
    (term,) = (term for term in model.terms if term.kind == "latency")
    speed = 0.001 * 24 / 0.5
    assert term.half_widths == pytest.approx([0.05 * speed, speed], rel=0.03)
