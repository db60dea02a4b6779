"""The reference pages list exactly what the code accepts."""

import re

import pytest
from support.command import rampc
from support.manual import quoted, rows, section, text

import rampc_ros
from rampc_ros.cli.arguments import COMMANDS
from rampc_ros.problem import expressions, schema
from rampc_ros.problem.loader import example_names

COMMANDS_PAGE = "reference/commands.md"


def table(title):
    """Map each name in the first column of a section's tables to the second column."""
    found = rows(section("reference/problem-file.md", title))
    return {key: row[1] for row in found for key in quoted(row[0]) or [row[0]]}


def first_column(passage):
    return [name for row in rows(passage) for name in quoted(row[0])]


def flags(command):
    return set(re.findall(r"`(--[a-z-]+)", section(COMMANDS_PAGE, f"rampc {command}")))


def test_every_key_is_listed():
    assert set(table("Keys")) == set(schema.KEYS)
    listed = {*table("Options"), *table("The scenario")}
    assert listed == {f"{top}.{key}" for top, keys in schema.SECTION_KEYS.items() for key in keys}
    assert tuple(quoted(table("Keys")["outputs"])) == schema.OUTPUT_KEYS


@pytest.mark.parametrize("vector", schema.VARIABLE_KEYS)
def test_every_entry_key_is_listed_where_it_is_allowed(vector):
    listed = {key for key, allowed in table("Entries").items() if vector in allowed}
    assert listed == set(schema.VARIABLE_KEYS[vector])


def test_every_choice_is_listed_with_its_default_first():
    listed = {key.split(".")[-1]: tuple(quoted(cell)) for key, cell in table("Options").items()}
    assert {key: listed[key] for key in schema.CHOICES} == schema.CHOICES


def test_every_function_is_listed_by_its_kind():
    kinds = table("Expressions")
    nonsmooth = set(quoted(kinds["Non-smooth functions"]))
    assert nonsmooth == set(expressions.NONSMOOTH.values())
    assert {*quoted(kinds["Smooth functions"]), *nonsmooth} == set(expressions.FUNCTIONS)


def test_the_limits_are_the_loaders():
    limits = {**schema.MAX_ENTRIES, "horizon": schema.MAX_HORIZON}
    limits |= {"latency": schema.MAX_COMMANDS_IN_FLIGHT, "expression depth": expressions.MAX_DEPTH}
    most = table("Files and errors")
    assert {name: int(re.match(r"\d+", most[name.capitalize()])[0]) for name in limits} == limits


@pytest.mark.parametrize("command", COMMANDS)
def test_every_option_of_a_command_is_listed(command):
    options = re.findall(r"^  (-\S.*?)(?:  |$)", rampc(command, "--help").out, re.MULTILINE)
    accepted = set(re.findall(r"--[a-z][a-z-]*", " ".join(options)))
    listed = flags(command) | (flags("replay") if command == "fit" else set())
    assert listed == accepted - {"--help", "--json"}


def test_every_key_of_a_replays_answer_is_listed(tmp_path):
    rampc("simulate", "joint", "--steps", 10, "--csv", tmp_path / "log.csv")
    keys = set(rampc("replay", "joint", tmp_path / "log.csv", "--json").json)
    listed = quoted(section(COMMANDS_PAGE, "rampc replay"))
    assert "consistent" in keys and keys - {"ok", "name", "csv", "report"} <= set(listed)


def test_every_reason_is_listed_in_its_order():
    listed = first_column(section("troubleshooting.md", "A step is not guaranteed"))
    assert listed == [reason.value for reason in rampc_ros.Reason]


def test_every_method_of_the_controller_and_every_part_of_a_step_is_listed():
    listed = first_column(section("reference/python.md", "Controlling"))
    methods = {
        name for name, value in vars(rampc_ros.AdaptiveController).items() if callable(value)
    }
    assert {name.split("(")[0] for name in listed if "(" in name} == {
        name for name in methods if name[0] != "_"
    }
    parts = {name for name in dir(rampc_ros.Step) if name[0] != "_"} - set(dir(tuple))
    assert {name for name in listed if "(" not in name} == parts


def test_every_example_is_listed():
    assert sorted(first_column(text("reference/examples.md"))) == sorted(example_names())
