"""A design's constants, tried on the plant's own equations at random points and corners."""

import itertools

import casadi as ca
import numpy as np
import pytest
from support.control_plants import ROVER, edited

from rampc_ros import synthesize
from rampc_ros.planners.ellipsoid.dynamics import ParameterBox

POINTS = 3000
NOISY = edited("joint", states__q__noise=2e-4, states__dq__noise=5e-3)
PROBLEMS = {
    **{name: name for name in ("joint", "lane", "tanks", "drone_obstacle", "quadrotor")},
    **{name: name for name in ("paper", "paper_constant_gain")},
    "sum tube": edited("joint", design={"tube": "sum"}),
    "noise": NOISY,
    "latency": edited("joint", latency=0.001, design={"terminal": "tracking"}),
    "rover": edited(ROVER, states__x__noise=0.002, states__y__noise=0.002),
}


def draw(lower, upper, random):
    """Return one point in each column, with half of all entries on a bound."""
    shares = np.clip(random.uniform(-0.5, 1.5, (len(lower), POINTS)), 0, 1)
    return np.asarray(lower)[:, None] * (1 - shares) + np.asarray(upper)[:, None] * shares


def inside(values, vector):
    return ((vector.lower[:, None] <= values) & (values <= vector.upper[:, None])).all(axis=0)


def norms(P, columns):
    return np.sqrt(np.einsum("ip,ij,jp->p", columns, P, columns))


def flow(problem, x, u, theta, d, seconds, steps=10):
    if problem.kind == "discrete":
        return problem.equations(x, u, theta, d).full()

    def rate(state):
        return problem.equations(state, u, theta, d).full()

    for _ in range(steps):
        h = seconds / steps
        a = rate(x)
        b = rate(x + h / 2 * a)
        c = rate(x + h / 2 * b)
        x = x + h / 6 * (a + 2 * b + 2 * c + rate(x + h * c))
    return x


class Tubes:
    """Centres ``(z, v)`` in the limits, each with a state ``x`` at distance ``s`` and its input."""

    def __init__(self, source):
        self.design = design = synthesize(source)
        self.problem = problem = design.problem
        self.random = random = np.random.default_rng(0)
        self.z, self.v = self.draw(problem.states), self.draw(problem.inputs)
        # Half of the centres move inwards, to where a whole tube fits.
        inwards = np.minimum(random.uniform(0.5, 1.5, POINTS), 1)
        for values, vector in ((self.z, problem.states), (self.v, problem.inputs)):
            values += (1 - inwards) * (vector.centre[:, None] - values)
        directions = np.linalg.solve(
            np.linalg.cholesky(design.P).T, random.normal(size=self.z.shape)
        )
        self.s = min(design.delta_loc, 1) * 10 ** random.uniform(-3, 0, POINTS)
        self.x = self.z + directions / norms(design.P, directions) * self.s
        columns = zip(self.x.T, self.z.T, self.v.T, strict=True)
        self.u = np.array([design.feedback(*column) for column in columns]).T
        self.admissible = inside(self.x, problem.states) & inside(self.u, problem.inputs)
        assert self.admissible.sum() > 30

    def draw(self, vector):
        return draw(vector.lower, vector.upper, self.random)

    def nominal(self, x, u, theta):
        f, G = (part.full() for part in self.design.tube.dynamics.model.step(x, u))
        return f + G.reshape(len(f), POINTS, -1) @ theta


@pytest.fixture(scope="module", params=PROBLEMS)
def tubes(request):
    return Tubes(PROBLEMS[request.param])


def test_the_design_is_proved(tubes):
    certificate = tubes.design.certificate
    assert (certificate.level, certificate.guaranteed, certificate.sampled) == ("proved", True, ())
    names = {condition.name for condition in certificate.conditions}
    assert names >= {"model error", "LMS gain", "contraction", "tube growth", "terminal set"}


def test_the_feedback_contracts_at_rho_and_over_the_prior_at_the_tubes_rate(tubes):
    design, prior = tubes.design, tubes.problem.parameters

    def rate(theta):
        apart = tubes.nominal(tubes.x, tubes.u, theta) - tubes.nominal(tubes.z, tubes.v, theta)
        return (norms(design.P, apart) / tubes.s)[tubes.admissible].max()

    assert 0.5 * design.rho < rate(prior.centre) <= design.rho < 1
    for corner in itertools.product(*zip(prior.lower, prior.upper, strict=True)):
        assert rate(np.array(corner)) <= design.tube.rate < 1


@pytest.mark.parametrize("share", [1, 0.05])
def test_the_next_measurement_lies_in_the_next_tube(tubes, share):
    design, problem, prior = tubes.design, tubes.problem, tubes.problem.parameters
    lower, upper = prior.upper - share * (prior.upper - prior.lower), prior.upper
    theta, noise = draw(lower, upper, tubes.random), [state.noise for state in problem.states]
    x = tubes.x + draw(np.negative(noise), noise, tubes.random)
    d, previous = tubes.draw(problem.disturbances), tubes.draw(problem.inputs)
    if problem.latency:
        x = flow(problem, x, previous, theta, d, problem.latency, 1)
    x = flow(problem, x, tubes.u, theta, d, problem.sample_time - problem.latency)
    measured = x + draw(np.negative(noise), noise, tubes.random)

    z, v, s = ca.SX.sym("z", len(x)), ca.SX.sym("v", len(previous)), ca.SX.sym("s")
    spread = design.tube.spread(
        z, v, s, ParameterBox.between(ca.SX(ca.DM(lower)), ca.SX(ca.DM(upper)))
    )
    radii = ca.Function("radius", [z, v, s], [spread])(tubes.z, tubes.v, tubes.s[None]).full()[0]
    distances = norms(design.P, measured - tubes.nominal(tubes.z, tubes.v, (lower + upper) / 2))
    assert 0.5 < (distances / radii)[tubes.admissible].max() <= 1


def test_a_tube_that_meets_the_tightened_limits_keeps_the_true_ones(tubes):
    problem, limits = tubes.problem, tubes.design.tube.limits
    rows = limits.values(tubes.z, tubes.v).full() + np.outer(limits.tightening, tubes.s)
    accepted = (rows <= 0).all(axis=0)
    assert accepted.sum() > 300
    noise = [state.noise for state in problem.states]
    x = tubes.x + draw(np.negative(noise), noise, tubes.random)
    assert (inside(x, problem.states) & inside(tubes.u, problem.inputs))[accepted].all()
    for constraint in problem.constraints:
        assert (constraint.function(x, tubes.u).full()[0, accepted] <= 0).all()


def test_no_limit_moves_faster_than_its_tightening(tubes):
    limits = tubes.design.tube.limits
    change = limits.values(tubes.x, tubes.u).full() - limits.values(tubes.z, tubes.v).full()
    slopes = (change / tubes.s)[:, tubes.admissible].max(axis=1)
    assert (slopes <= limits.tightening).all()
