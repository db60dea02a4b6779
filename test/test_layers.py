"""Imports go one way. Those inside functions and those for type checking count too."""

import ast
import re
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "rampc_ros"
# Within each of these packages, a part may import only from the parts on the lines before its own.
# "*" stands for the modules that are not named.
LAYERS = {
    "": [
        "core",
        "problem",
        "model",
        "reachability",
        "estimation",
        "costs",
        "planners",
        "signals",
        "control",
        "simulation",
        "logs",
        "report",
        "nodes",
        "cli",
        "__main__",
    ],
    "model": ["intervals", "*"],
    "planners": [
        "*",
        "solvers",
        "ellipsoid zonotope",
        "choice storage",
        "synthesis",
    ],
    "control": ["*", "runtime"],
    "logs": ["*", "replay", "fit"],
}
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


def part(module, package=""):
    """Return the part of a package that holds a module. It is empty for a module outside."""
    prefix = f"rampc_ros.{package}." if package else "rampc_ros."
    return module.removeprefix(prefix).partition(".")[0] if module.startswith(prefix) else ""


def test_every_part_of_the_package_has_a_layer():
    assert {part(module) for module in FILES} == {"", *LAYERS[""]}


def test_the_manual_lists_the_layers_in_their_order():
    page = (PACKAGE.parent / "docs" / "architecture.md").read_text()
    assert re.findall(r"^\| `(\w+)/` \|", page, re.MULTILINE) == LAYERS[""][:-1]


def test_no_imports_form_a_cycle():
    # The package itself loads its public names only when they are used.
    order = list(TopologicalSorter({**IMPORTS, "rampc_ros": ()}).static_order())
    assert order.index("rampc_ros.core.errors") < order.index("rampc_ros.cli.main")


@pytest.mark.parametrize("package", LAYERS)
def test_a_layer_imports_only_lower_layers(package):
    heights = {name: i for i, line in enumerate(LAYERS[package]) for name in line.split()}

    def layer(module):
        name = part(module, package)
        return name if name in heights or not name else "*"

    upwards = [
        (module, other)
        for module, others in IMPORTS.items()
        for other in others
        if layer(module) and layer(other) not in ("", layer(module))
        if heights[layer(other)] >= heights[layer(module)]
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


def test_no_module_gives_one_name_to_two_constants():
    """The second would replace the first in silence, as can happen when two files are joined."""
    for module, file in FILES.items():
        body = ast.parse(file.read_bytes()).body
        targets = [t for node in body if isinstance(node, ast.Assign) for t in node.targets]
        names = [n.id for t in targets for n in ast.walk(t) if isinstance(n, ast.Name)]
        assert len(names) == len(set(names)), module


def test_only_the_nodes_import_ros():
    users = {part(module) for module, names in NAMES.items() if any(map(ROS.match, names))}
    assert users == {"nodes"}
