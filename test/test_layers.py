"""Imports go one way. Those inside functions and those for type checking count too."""

import ast
import re
from graphlib import TopologicalSorter
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "rampc_ros"
# A module or package may import only from the lines above its own.
LAYERS = [
    "errors",
    "arrays files resources text",
    "buffers cache",
    "compiler",
    "problem",
    "intervals",
    "model",
    "reachability",
    "estimation",
    "costs",
    "planning",
    "ocp",
    "ellipsoid zonotope",
    "design",
    "control",
    "signals",
    "runtime simulation",
    "logs",
    "replay",
    "fit",
    "report",
    "nodes",
    "cli",
    "__main__",
]
HEIGHTS = {name: height for height, line in enumerate(LAYERS) for name in line.split()}
ROS = re.compile(r"rcl|rmw|rosidl|rosbag2|ament|launch|tf2|rampc_ros\.msg|\w+_(msgs|srvs)\b")
FILES = {
    ".".join(file.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): file
    for file in PACKAGE.rglob("*.py")
    if PACKAGE / "msg" not in file.parents
}


def imported(file):
    """Yield the dotted name of everything that a file imports."""
    for node in ast.walk(ast.parse(file.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{file} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


NAMES = {module: set(imported(file)) for module, file in FILES.items()}
IMPORTS = {
    module: {name if name in FILES else name.rpartition(".")[0] for name in names} & set(FILES)
    for module, names in NAMES.items()
}


def layer(module):
    """Return the part of the package that holds a module. It is empty for the package itself."""
    return module.partition(".")[2].partition(".")[0]


def test_every_part_of_the_package_has_a_layer():
    assert {layer(module) for module in FILES} == {"", *HEIGHTS}


def test_no_imports_form_a_cycle():
    order = list(TopologicalSorter(IMPORTS).static_order())
    assert order.index("rampc_ros.errors") < order.index("rampc_ros.cli.main")


def test_a_layer_imports_only_lower_layers():
    upwards = [
        (module, other)
        for module, others in IMPORTS.items()
        for other in others
        if layer(module) and layer(other) not in ("", layer(module))
        if HEIGHTS[layer(other)] >= HEIGHTS[layer(module)]
    ]
    assert upwards == []


def test_no_layer_reaches_upwards_through_the_public_names():
    taken = {
        name
        for names in NAMES.values()
        for name in names
        if name.rpartition(".")[0] == "rampc_ros" and name not in FILES
    }
    assert taken == {"rampc_ros.__version__"}


def test_only_the_nodes_import_ros():
    users = {layer(module) for module, names in NAMES.items() if any(map(ROS.match, names))}
    assert users == {"nodes"}
