"""The shipped MuJoCo arm, wired to the nodes by its parameter file alone."""

import sys
from pathlib import Path

import pytest

import rampc_ros as rampc

EXAMPLE = Path(__file__).parents[2] / "examples" / "mujoco_joint"
PAYLOAD = 1.4
BARE_INERTIA, LENGTH, FRICTION = 0.3, 0.4, 0.42


def payload_range(plan):
    """Return the bounds on the payload in kg, which falls as the inverse inertia grows."""
    ends = plan.parameter_max[0], plan.parameter_min[0]
    return [(1 / inverse_inertia - BARE_INERTIA) / LENGTH**2 for inverse_inertia in ends]


def test_the_arm_shares_no_code_with_the_package():
    assert "rampc" not in (EXAMPLE / "arm.py").read_text()


def test_the_arm_reaches_its_setpoints_inside_its_limits_and_its_payload_is_learned(graph):
    pytest.importorskip("mujoco")
    from sensor_msgs.msg import JointState
    from std_msgs.msg import Float64MultiArray

    from rampc_ros.msg import ParameterBounds, Plan, Setpoint

    problem = str(EXAMPLE / "problem.yaml")
    rampc.AdaptiveController(rampc.synthesize(rampc.load_problem(problem)))
    states = graph.collect(JointState, "joint_states")
    commands = graph.collect(Float64MultiArray, "effort_controller/commands")
    plans = graph.collect(Plan, "plan")
    bounds = graph.collect(ParameterBounds, "parameter_bounds")
    targets = graph.node.create_publisher(Setpoint, "setpoint", 1)
    for node in ("estimator", "controller"):
        graph.start(node, files=[EXAMPLE / "params.yaml"], problem=problem)
    remaps = ["--ros-args", "-r", f"__ns:={graph.namespace}", "-r", "/clock:=clock"]
    graph.spawn([sys.executable, EXAMPLE / "arm.py", f"--payload={PAYLOAD}", "--speed=4", *remaps])
    graph.until(lambda: plans and bounds)

    for target in (1.57, -0.3, 1.9, 0.3):
        graph.until(
            lambda q=target: (
                len(states) > 10
                and all(abs(state.position[0] - q) < 0.02 for state in states[-10:])
            ),
            lambda q=target: targets.publish(Setpoint(names=["q"], values=[q])),
        )

    assert all(-0.5 <= state.position[0] <= 2 and abs(state.velocity[0]) <= 2 for state in states)
    assert max(abs(state.velocity[0]) for state in states) > 1.5
    assert all(abs(command.data[0]) <= 12 for command in commands)
    assert not [(plan.step, plan.reason) for plan in plans[1:] if not plan.guaranteed]
    damping = FRICTION / (BARE_INERTIA + PAYLOAD * LENGTH**2)
    for plan in plans:
        low, high = payload_range(plan)
        assert low <= PAYLOAD <= high
        assert plan.parameter_min[1] <= damping <= plan.parameter_max[1]
    low, high = payload_range(plans[-1])
    print(f"After {len(plans)} samples the payload is in [{low:.3f}, {high:.3f}] kg.")
    assert high - low < 0.06
