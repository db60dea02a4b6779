"""A program written for the first release finds every name, and its calls mean what they meant.

``release_1/interface.json`` is what ``support/interface.py`` prints for commit 3f2cdf7.
"""

import json
from importlib import import_module
from pathlib import Path

import pytest
from support.interface import MODULES, describe

import rampc_ros

STORED = Path(__file__).parent / "release_1"
RELEASED = json.loads((STORED / "interface.json").read_text())
# A bag's reader used these for itself. No public function took or returned them.
INTERNAL = {"logs.bag:SKEW", "logs.bag:Vector"}


def present(path, name):
    value = getattr(import_module(f"rampc_ros.{path}".rstrip(".")), name)
    if value is rampc_ros.Design:
        # That release had one kind of design, which its files still give.
        value = type(rampc_ros.load_design(STORED / "joint.design.json"))
    return dict(describe(f"{path}:{name}", value))


def accepts(new, old):
    """Tell whether every call that fits the arguments ``old`` fits ``new`` in the same way."""
    new, old = (text.split(", ") if text else [] for text in (new, old))
    positional = old[: next((i for i, a in enumerate(old) if a.startswith("*")), len(old))]
    return (
        all(a == b or a == f"{b}=" for a, b in zip(new, positional, strict=False))
        and all(argument in new or f"{argument}=" in new for argument in old if argument != "*")
        and all(a in old or a.endswith("=") or a.startswith("*") for a in new)
    )


@pytest.mark.parametrize(
    ("new", "expected"),
    [
        ("a, b=, *, c=", True),
        ("a=, b=, d=, *, c=, e=", True),
        ("a, d=, b=, *, c=", False),
        ("a, b, *, c=", False),
        ("a, *, b=, c=", False),
        ("a, b=", False),
        ("a, b=, *, c=, d", False),
    ],
)
def test_arguments_may_only_be_added_behind_and_with_defaults(new, expected):
    assert accepts(new, "a, b=, *, c=") == expected


@pytest.mark.parametrize("path", ["", *MODULES], ids=lambda path: path or "rampc_ros")
def test_a_released_module_keeps_its_names_attributes_and_arguments(path):
    if path == "nodes.launching":
        pytest.importorskip("launch_ros", reason="launch_ros comes only with a ROS distribution")
    names = {
        key.partition(":")[2].partition(".")[0] for key in RELEASED if key.startswith(f"{path}:")
    }
    names = {name for name in names if f"{path}:{name}" not in INTERNAL}
    assert names
    assert path or names <= set(rampc_ros.__all__)
    for name in names:
        found = present(path, name)
        for key, arguments in RELEASED.items():
            if f"{key}.".startswith(f"{path}:{name}."):
                assert key in found
                assert arguments is None or accepts(found[key], arguments), key
