"""What ROS's own tools see of the nodes: parameters, sections, transitions and the DDS profile."""

import os

from support.command import rampc

from rampc_ros.nodes.parameters import PARAMETERS


def test_each_parameter_has_one_type_whatever_way_it_was_written(graph):
    from rcl_interfaces.srv import DescribeParameters, GetParameters
    from rclpy.parameter import Parameter, parameter_value_to_python

    given = {"bounds_timeout": 1, "safe_input": 0, "marker_states": "q", "state_fields": []}
    graph.start("controller", problem="joint", lock_step=True, **given)
    graph.until(lambda: graph.lifecycle_state("controller") == "active")
    entries = [entry for entry in PARAMETERS if "controller" in entry.nodes]
    names = [entry.name for entry in entries]
    described = graph.call(
        DescribeParameters,
        "controller/describe_parameters",
        DescribeParameters.Request(names=names),
    ).descriptors
    values = graph.call(
        GetParameters, "controller/get_parameters", GetParameters.Request(names=names)
    ).values
    for entry, descriptor, value in zip(entries, described, values, strict=True):
        assert descriptor.type == value.type == Parameter.Type[entry.kind.ros_type].value
        assert descriptor.read_only and not descriptor.dynamic_typing
    found = dict(zip(names, map(parameter_value_to_python, values), strict=True))
    assert [found[name] for name in (*given, "autostart")] == [1.0, [0.0], ["q"], [], True]


def test_a_second_activation_is_refused_and_the_node_lives(graph):
    graph.start("estimator", problem="joint")
    graph.until(lambda: graph.lifecycle_state("estimator") == "active")
    assert not graph.transition("estimator", "activate")
    assert not graph.transition("estimator", "cleanup")
    assert graph.transition("estimator", "deactivate")


def test_a_bare_y_is_refused_by_a_node_with_the_advice_to_quote_it(graph, tmp_path):
    for number, fields in enumerate(["[y, yaw]", "[y]"]):
        file = tmp_path / f"{number}.yaml"
        file.write_text(f"/**: {{ros__parameters: {{problem: vehicle, state_fields: {fields}}}}}")
        node = graph.start("estimator", files=[file])
        graph.until(lambda node=node: "quote it" in node.log)


def test_a_run_takes_the_section_of_its_own_robot_and_the_command_line_wins(graph, tmp_path):
    file = tmp_path / "fleet.yaml"
    file.write_text(
        f"{graph.namespace}/**: {{ros__parameters: {{steps: 7, problem: absent}}}}\n"
        "/**: {ros__parameters: {steps: 5}}\n"
        "/right/**: {ros__parameters: {steps: 3}}\n"
    )
    answer = rampc("run", "joint", "--params", file, "--namespace", graph.namespace, "--json")
    assert (answer.status, answer.json["guaranteed_steps"]) == (0, 7), answer.err


def test_the_middleware_loads_the_profile_for_one_host(graph, monkeypatch, tmp_path):
    (variable,) = [name for name in os.environ if name.endswith("_DEFAULT_PROFILES_FILE")]
    quiet = graph.start("estimator", problem="joint")
    monkeypatch.setenv(variable, str(tmp_path / "absent.xml"))
    complaining = graph.start("estimator", name="other", problem="joint")
    graph.until(lambda: all("Configured" in node.log for node in (quiet, complaining)))
    assert "XMLPARSER" in complaining.log
    assert "XMLPARSER" not in quiet.log and "deprecated" not in quiet.log
