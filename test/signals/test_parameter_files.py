"""Parameter files without ROS, and their agreement with rcl."""

import itertools

import pytest
from support.ros import need_ros

from rampc_ros.core.errors import InputError
from rampc_ros.signals.parameter_files import (
    parameters_by_node,
    read_parameters,
    without_aliases,
    write_parameters,
)
from rampc_ros.signals.wiring import Wiring

SECTIONS = [
    "/**: {ros__parameters: {state_topic: all, latency: {min: 0.1, max: 0.2}}}",
    "/left/**: {ros__parameters: {state_topic: left}}",
    "right: {estimator: {ros__parameters: {state_topic: right, command_topic: right}}}",
    "/*/estimator: {ros__parameters: {command_topic: one_deep}}",
    "/**/controller: {ros__parameters: {state_topic: controller}}",
]


def write(folder, sections):
    (folder / "params.yaml").write_text("\n".join(sections))
    return folder / "params.yaml"


def read_by_rcl(files, namespace, name):
    import rclpy

    context = rclpy.Context()
    context.init(args=[], initialize_logging=False)
    arguments = ["--ros-args", *(word for file in files for word in ("--params-file", str(file)))]
    node = rclpy.create_node(name, namespace=namespace, context=context, cli_args=arguments)
    given = {name: parameter.value for name, parameter in node._parameter_overrides.items()}
    node.destroy_node()
    context.shutdown()
    return without_aliases(given)


@pytest.mark.parametrize("namespace", ["/", "/left", "/left/arm", "/right", "/lefty"])
def test_sections_apply_as_rcl_applies_them(tmp_path, namespace):
    need_ros()
    base = write(tmp_path, ["/**: {ros__parameters: {state_topic: base, autostart: Yes}}"])
    base = base.rename(tmp_path / "base")
    for sections in (SECTIONS, SECTIONS[::-1]):
        files = [base, write(tmp_path, sections)]
        for node, found in parameters_by_node(
            files, namespace, ["estimator", "controller"]
        ).items():
            assert found == read_by_rcl(files, namespace, node)
            assert found == {"autostart": True, **read_parameters(files[1], node, namespace)}
            assert (found["latency_min"], found["latency"]) == (0.1, 0.2)


def test_without_a_namespace_one_robot_is_taken_and_two_are_refused(tmp_path):
    camera = "/camera/**: {ros__parameters: {rate: 30}}"
    for sections in itertools.permutations([*SECTIONS[:2], camera]):
        assert read_parameters(write(tmp_path, sections))["state_topic"] == "left"
    with pytest.raises(InputError, match=r"several robots.*--namespace"):
        read_parameters(write(tmp_path, SECTIONS))
    with pytest.raises(InputError, match="no section for /middle"):
        read_parameters(write(tmp_path, SECTIONS[1:3]), namespace="middle")


def test_lists_that_ros_would_refuse_are_passed_on_in_a_form_that_it_reads(tmp_path):
    need_ros()
    file = write(tmp_path, ["/**: {ros__parameters: {state_fields: [x, y], safe_input: [0.5, 0]}}"])
    write_parameters(file, parameters_by_node([file], "/", ["controller"])["controller"])
    found = read_by_rcl([file], "/", "controller")
    assert (found["state_fields"], list(found["safe_input"])) == (["x", "y"], [0.5, 0.0])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (None, "Cannot read"),
        (b"state_topic: x", "not a ROS parameter file"),
        (b"a: [", "not valid YAML"),
        (b"\xff\x00\x80", "not valid YAML"),
        (b"/**: {ros__parameters: {state_type: JointState}}", "state_type must look like"),
        (b"/**: {ros__parameters: {state_fields: [1]}}", "state_fields must be a list"),
    ],
)
def test_a_bad_parameter_file_is_refused_with_the_cause(tmp_path, content, cause):
    file = tmp_path / "params.yaml"
    if content is not None:
        file.write_bytes(content)
    with pytest.raises(InputError, match=cause):
        Wiring.from_parameters(read_parameters(file))


@pytest.mark.parametrize(
    ("section", "slip"),
    [
        ("/**/controler: {ros__parameters: {desired_topic: joy}}", "controler"),
        ("/**/controller: {ros_parameters: {desired_topic: joy}}", "ros_parameters"),
    ],
)
def test_a_misspelt_section_is_refused_and_not_skipped(tmp_path, section, slip):
    nav2 = "controller_server: {ros__parameters: {}}"
    assert parameters_by_node([write(tmp_path, [SECTIONS[0], nav2])], "/", ["controller"])
    with pytest.raises(InputError, match=slip):
        parameters_by_node([write(tmp_path, [SECTIONS[0], section])], "/", ["controller"])
