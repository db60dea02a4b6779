"""The reference page of the nodes lists what the nodes have."""

import json
import re

from support.manual import ROOT, quoted, rows, section
from support.ros import graph  # noqa: F401

from rampc_ros.core.resources import share_file
from rampc_ros.nodes.parameters import NODES, PARAMETERS

GROUPS = {
    "For every node": NODES,
    "For the estimator and the controller": ("estimator", "controller"),
    "For the controller": ("controller",),
    "For the plant": ("plant",),
}


def table(title):
    """Map each name in the first column of a section's table to the other cells of its row."""
    found = rows(section("reference/nodes.md", title))
    return {name: row[1:] for row in found for name in quoted(row[0])}


def test_every_parameter_is_listed_with_its_nodes_and_its_default():
    def default(value):
        if value in (None, "", ()):
            return ""
        return f"`{value if isinstance(value, str) else json.dumps(value)}`"

    listed = {
        name: (nodes, cells[0])
        for title, nodes in GROUPS.items()
        for name, cells in table(title).items()
    }
    assert listed == {entry.name: (entry.nodes, default(entry.default)) for entry in PARAMETERS}


def test_every_launch_file_is_listed_with_its_arguments():
    listed = table("Launch files")
    assert set(listed) == {file.name for file in share_file("launch").glob("*.py")}
    # That module cannot be imported without launch_ros, so its text is read.
    shared = (ROOT / "rampc_ros/nodes/launching.py").read_text()
    for name, (starts, arguments) in listed.items():
        source = share_file(f"launch/{name}").read_text()
        if "on_a_robot" in source:
            source = shared.split("def on_a_robot")[1]
        assert quoted(arguments) == re.findall(r'\bargument\(\s*"(\w+)"', source)
        namespace = re.search(r'namespace="(\w*)"', source)[1]
        assert not namespace or namespace in quoted(starts)


def test_every_parameter_file_is_listed():
    shipped = {file.name for file in share_file("config").glob("*.yaml")}
    assert set(table("Parameter files")) == shipped


def test_every_field_of_every_message_is_listed():
    fields = {
        file.stem: re.findall(r"^[\w/\[\]]+ ([a-z_]+)$", file.read_text(), re.MULTILINE)
        for file in share_file("msg").glob("*.msg")
    }
    assert {name: quoted(cells[0]) for name, cells in table("Messages").items()} == fields


def test_every_topic_and_service_of_the_running_nodes_is_listed(graph):  # noqa: F811
    listed = {name.strip("/"): cells for name, cells in table("Topics").items()}
    for kind in NODES:
        graph.start(kind, problem="joint", lock_step=True, autostart=False)

    def topics(query, kind):
        found = query(kind, graph.namespace)
        names = {name.removeprefix(f"{graph.namespace}/") for name, _ in found}
        return {name for name in names if "/" not in name}

    for kind in NODES:
        graph.until(lambda kind=kind: graph.lifecycle_state(kind) == "inactive")
        node = kind, graph.namespace
        graph.until(lambda node=node: node in graph.node.get_node_names_and_namespaces())
        for column, query in (
            (0, graph.node.get_publisher_names_and_types_by_node),
            (1, graph.node.get_subscriber_names_and_types_by_node),
        ):
            expected = {
                name
                for name, cells in listed.items()
                if re.search(f"({kind}|all)(?!, (if|once|with))", cells[column])
            }
            graph.until(lambda q=query, k=kind, e=expected: topics(q, k) == e)
    services = graph.node.get_service_names_and_types()
    triggers = {name for name, types in services if types == ["std_srvs/srv/Trigger"]}
    own = {name.removeprefix(f"{graph.namespace}/") for name in triggers}
    assert {name for name in own if name[0] != "/"} == set(table("Services"))
