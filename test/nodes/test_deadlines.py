"""Deadlines and clocks, over DDS. test/runtime has the loop itself with a solver that blocks."""

import time

from support.robot import HEATER, MS, Joint, write_heater


def test_a_command_after_the_deadline_or_on_another_clock_is_never_guaranteed(graph):
    joint = Joint(graph)
    joint.start("controller", actuation_delay=0.0004)
    health = graph.diagnostics()
    assert joint.run(2)[-1].guaranteed
    for offset, cause in ((700_000, "command left 0.7 ms"), (3000 * MS, "check use_sim_time")):
        message, seen = joint.message(), len(joint.plans)
        joint.time += offset
        # A diagnostic with this stamp shows that the controller's clock has got there.
        graph.until(lambda: health.stamp() == joint.time, joint.show_time)
        graph.until(lambda n=seen: len(joint.plans) > n, lambda m=message: joint.publish(m))
        plan = joint.plans[-1]
        assert (plan.guaranteed, plan.on_time) == (False, False)
        assert cause in plan.reason
        joint.time -= offset
        joint.torque = plan.input[0]
        joint.move()
    assert plan.missed_deadlines == 2


def test_on_the_wall_clock_a_free_plant_is_controlled_by_fallbacks_alone(graph, tmp_path):
    from rampc_ros.msg import Plan

    plans = graph.collect(Plan, "plan")
    settings = {"problem": write_heater(tmp_path), "simulation": True, "steps": -1}
    # No solve ends within the microsecond that this margin leaves it.
    graph.start("controller", fallback_margin=HEATER["latency"] - 1e-6, **settings)
    graph.start("plant", **settings)

    def kept():
        return [p for p in plans if p.guaranteed and "solver did not finish" in p.reason]

    graph.until(lambda: len(kept()) >= 5 and plans[-1].state[0] > 2)
    assert plans[-1].missed_deadlines >= 5
    assert all(p.command_delay <= HEATER["latency"] + 1e-6 for p in plans if p.guaranteed)


def test_a_slow_simulator_is_no_time_out_and_a_silent_sensor_is(graph):
    joint = Joint(graph)
    joint.start("controller", state_timeout=0.06)
    for _ in range(3):
        joint.tick()
        # Each sample takes several times the time-out, while the clock keeps moving.
        for _ in range(10):
            joint.move(5 * MS)
            joint.show_time()
            time.sleep(0.02)
    assert not any(plan.stopped for plan in joint.plans)
    graph.until(lambda: joint.plans[-1].stopped, lambda: (joint.move(), joint.show_time()))
