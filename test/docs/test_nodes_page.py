"""The reference page of the nodes lists what the nodes have."""

import re
from pathlib import Path

import pytest
from support.ros import graph  # noqa: F401

from rampc_ros.nodes.parameters import NODES, PARAMETERS
from rampc_ros.resources import share_file

DOCS = Path(__file__).parents[2] / "docs"


def section(title):
    text = (DOCS / "nodes.md").read_text(encoding="utf-8")
    return re.split(r"\n##+ ", re.split(rf"\n##+ {title}\n", text)[1])[0]


def rows(title):
    lines = [line for line in section(title).splitlines() if line.startswith("| `")]
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines]


def test_the_reference_lists_every_parameter_as_it_is_declared():
    def default(entry):
        unset = entry.default is None or entry.default in ("", ())
        text = str(entry.default)
        return "" if unset else f"`{text.lower() if entry.kind.entry is bool else text}`"

    assert rows("Parameters") == [
        [
            f"`{entry.name}`",
            "all" if entry.nodes == NODES else ", ".join(entry.nodes),
            default(entry),
            entry.description,
        ]
        for entry in PARAMETERS
    ]


def test_the_reference_lists_every_launch_file_and_parameter_file():
    for row in rows("Launch files"):
        source = share_file(f"launch/{row[0].strip('`')}").read_text()
        assert re.findall(r"`(\w+)`", row[3]) == re.findall(r'\.argument\("(\w+)"', source)
        assert f'namespace="{row[2].strip("`").replace("none", "")}"' in source
    for title, folder, pattern in (("Launch", "launch", "*.py"), ("Parameter", "config", "*.yaml")):
        listed = {name for row in rows(f"{title} files") for name in re.findall("`(.+?)`", row[0])}
        assert listed == {file.name for file in share_file(folder).glob(pattern)}


@pytest.mark.parametrize("file", sorted(share_file("msg").glob("*.msg")), ids=lambda f: f.stem)
def test_the_reference_lists_every_field_of_a_message(file):
    fields = re.findall(r"^[\w/\[\]]+ ([a-z_]+)$", file.read_text(), re.MULTILINE)
    listed = [name for row in rows(file.stem) for name in re.findall(r"`(\w+)`", row[0])]
    assert listed == fields


def test_the_reference_lists_every_topic_and_service_of_the_running_nodes(graph):  # noqa: F811
    listed = {row[0].strip("`/"): row for row in rows("Topics")}
    for kind in NODES:
        graph.start(kind, problem="joint", lock_step=True, autostart=False)

    def topics(query, kind):
        found = query(kind, graph.namespace)
        names = {name.removeprefix(f"{graph.namespace}/") for name, _ in found}
        return {name for name in names if "/" not in name}

    for kind in NODES:
        graph.until(lambda kind=kind: graph.lifecycle_state(kind) == "inactive")
        for column, query in (
            (2, graph.node.get_publisher_names_and_types_by_node),
            (3, graph.node.get_subscriber_names_and_types_by_node),
        ):
            expected = {
                name for name, row in listed.items() if re.search(f"{kind}|all", row[column])
            }
            graph.until(lambda q=query, k=kind, e=expected: topics(q, k) == e)
    services = [name for name, _ in graph.node.get_service_names_and_types()]
    for row in rows("Services"):
        assert f"{graph.namespace}/{row[0].strip('`')}" in services
