"""The public interface of whichever ``rampc_ros`` is imported, as JSON.

Run as a program against a release, this prints what ``test/compatibility`` holds later code to.
"""

import ast
import inspect
import json
import textwrap
from importlib import import_module

import rampc_ros

MODULES = [
    "intervals.norms",
    "intervals.ranges",
    "logs.bag",
    "model.sampled",
    "nodes.controller",
    "nodes.estimator",
    "nodes.launching",
    "nodes.plant",
    "problem.loader",
    "report.run",
    "simulation.plant",
]


def arguments(function):
    """Return the arguments as they are declared, with ``=`` after each that has a default."""
    found = []
    for argument in inspect.signature(function).parameters.values():
        if argument.kind is argument.KEYWORD_ONLY and not any(a.startswith("*") for a in found):
            found.append("*")
        stars = {argument.VAR_POSITIONAL: "*", argument.VAR_KEYWORD: "**"}.get(argument.kind, "")
        found.append(stars + argument.name + "=" * (argument.default is not argument.empty))
    return found


def attributes(kind):
    """Return the public attributes of a class, with those that its methods set."""
    names = set()
    for base in (base for base in kind.__mro__ if base.__module__.startswith("rampc_ros")):
        names |= {*vars(base), *inspect.get_annotations(base)}
        for node in ast.walk(ast.parse(textwrap.dedent(inspect.getsource(base)))):
            is_set = isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)
            if is_set and ast.unparse(node.value) == "self":
                names.add(node.attr)
    return sorted(name for name in names if not name.startswith("_"))


def describe(name, value):
    """Yield a name and those of its attributes, each with its arguments if it is called."""
    is_class = inspect.isclass(value)
    is_called = inspect.isfunction(value) or inspect.ismethod(value)
    is_built = is_class and not issubclass(value, Exception | str)
    yield name, ", ".join(arguments(value)) if is_called or is_built else None
    for attribute in attributes(value) if is_class else ():
        member = getattr(value, attribute, None)
        yield from describe(f"{name}.{attribute}", None if inspect.isclass(member) else member)


def defined(module):
    """Yield the public names that a module defines and does not merely import."""
    for node in ast.parse(inspect.getsource(module)).body:
        targets = node.targets if isinstance(node, ast.Assign) else [node]
        names = (getattr(target, "id", getattr(target, "name", "_")) for target in targets)
        yield from (name for name in names if not name.startswith("_"))


def interface():
    found = {}
    for name in rampc_ros.__all__:
        found.update(describe(f":{name}", getattr(rampc_ros, name)))
    for path in MODULES:
        module = import_module(f"rampc_ros.{path}")
        for name in defined(module):
            found.update(describe(f"{path}:{name}", getattr(module, name)))
    return found


if __name__ == "__main__":
    print(json.dumps(interface(), indent=1))
