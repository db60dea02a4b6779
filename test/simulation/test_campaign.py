import itertools
import math
import socket

import pytest
from support.documents import variant

from rampc_ros import InputError, load_problem, synthesize
from rampc_ros.simulation import workers
from rampc_ros.simulation.campaign import draw_parameters, run_campaign
from rampc_ros.simulation.loop import simulate


@pytest.fixture(scope="module")
def design():
    return synthesize(load_problem("joint"))


def essence(campaign):
    return [(o.seed, o.redrawn_starts, o.audit, o.states.tolist()) for o in campaign.outcomes]


@pytest.fixture(scope="module")
def alone(design):
    return run_campaign(design, 6, steps=12, workers=1)


def test_seeds_cover_every_corner_and_the_interior():
    prior = load_problem("drone").parameters
    draws = [draw_parameters(prior, seed) for seed in range(10)]
    corners = {tuple(values) for values, corner in draws if corner}
    assert corners == set(itertools.product(*zip(prior.lower, prior.upper, strict=True)))
    inner = [values for values, corner in draws if not corner]
    assert len(inner) == 2
    assert all(((prior.lower < values) & (values < prior.upper)).all() for values in inner)


def test_runs_vary_the_disturbance_and_the_start_and_begin_with_the_scenarios(alone):
    assert alone.ok
    assert {o.disturbance for o in alone.outcomes} == {"uniform", "extreme", "adversarial"}
    assert alone.outcomes[0].initial_state.tolist() == [0, 0]
    assert len({tuple(o.initial_state) for o in alone.outcomes}) == 4


def test_the_result_is_the_same_for_any_number_of_workers(design, alone):
    seen = []
    shared = run_campaign(design, 6, steps=12, workers=2, progress=lambda *pair: seen.append(pair))
    assert essence(shared) == essence(alone)
    assert seen == [(done, 6) for done in range(1, 7)]


def test_a_run_depends_on_its_seed_alone(design, alone):
    assert essence(run_campaign(design, 1, seed=4, steps=12)) == essence(alone)[4:5]


def test_a_dask_cluster_gives_the_same_result(design, alone):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        remote = run_campaign(design, 6, steps=12, scheduler=cluster.scheduler_address)
    assert essence(remote) == essence(alone)


def test_an_absent_scheduler_is_named(design, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(InputError, match=f"Cannot reach a Dask scheduler at '{address}'"):
            run_campaign(design, 1, scheduler=address)


def short_sighted(start):
    """With a horizon of one step, much of the state space has no plan."""
    scenario = {"initial_state": {"x1": start, "x2": start}}
    return synthesize(variant("paper_constant_gain", horizon=1, simulation=scenario))


def test_random_starts_without_a_first_plan_are_counted_and_are_no_fault():
    campaign = run_campaign(short_sighted(0.0), 20, steps=3, workers=1)
    assert campaign.ok
    assert sum(outcome.redrawn_starts for outcome in campaign.outcomes) > 0
    assert sum(outcome.random_start for outcome in campaign.outcomes) == 12


def test_the_scenarios_own_start_is_never_redrawn():
    (outcome,) = run_campaign(short_sighted(0.1), 1, steps=1).outcomes
    assert (outcome.audit.lost_steps, outcome.redrawn_starts) == (1, 0)


def test_a_setpoint_changes_at_its_step(design):
    trace = simulate(design, steps=52, disturbance="none")
    assert trace.setpoints[49:51, 0].tolist() == [1.57, 0.3]
    assert trace.inputs[50, 0] < trace.inputs[49, 0] - 1


def test_a_run_ends_where_the_plant_runs_away(design):
    trace = simulate(design, disturbance="extreme", disturbance_scale=1e12)
    assert trace.stopped
    assert len(trace) < 5


def test_a_robot_with_an_unlimited_angle_and_obstacles_starts_clear_and_survives_outages():
    posts = [[x, y, 0.2] for x in (0.7, 1.4, 2.1) for y in (-0.5, 0.5)]
    scenario = {"initial_state": {"x": 0, "y": 0, "heading": 0}, "obstacles": posts}
    problem = variant("turtlebot_lidar", simulation=scenario)
    campaign = run_campaign(problem, 5, steps=60, outages=True, workers=1)
    assert campaign.ok
    assert campaign.total("guaranteed_steps") == 300
    assert campaign.total("fallback_steps") >= campaign.total("outage_steps") > 50
    headings = {outcome.initial_state[2] for outcome in campaign.outcomes}
    assert len(headings) == 4
    assert max(map(abs, headings)) <= math.pi
    assert all(0.12 <= outcome.audit.obstacle_distance < 2 for outcome in campaign.outcomes)
