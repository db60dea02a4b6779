"""The ``obstacles`` section, and the keys of ``simulation`` that describe a robot's world."""

from __future__ import annotations

import json
import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

from rampc_ros.core.text import suggestion
from rampc_ros.problem import schema
from rampc_ros.problem.document import Place, describe
from rampc_ros.problem.fields import ObstacleOptions, SeenSpaceOptions, SimulatedLidar, Variables
from rampc_ros.problem.footprint import MAX_CORNERS, polygon_fault
from rampc_ros.problem.scope import Scope

Rows = tuple[tuple[float, ...], ...]


def read_obstacles(section: Place, states: Variables, scope: Scope) -> ObstacleOptions | None:
    """Return the ``obstacles`` section, if there is one."""
    if not section.given:
        return None
    place = section["position"].required("Name the states that are the position, as in [x, y].")
    if not isinstance(place.value, list) or len(place.value) not in (2, 3):
        raise place.error("must be a list of two or three states, such as [x, y].")
    for key in ("heading", "footprint", "seen_space"):
        if section[key].given and len(place.value) == 3:
            raise section[key].error("needs a position of two states.", "conflict")
    if section["footprint"].given:
        section["heading"].required("Name the state by which the footprint turns.")
    else:
        section["clearance"].required("Give the distance to keep from every obstacle.")
    pose: list[int] = []
    for item in [*place.items(), *[section["heading"]] * section["heading"].given]:
        name = item.required().text()
        if name not in states.names:
            hint = suggestion(name, states.names)
            raise item.error(f"{describe(name)} is not a state. {hint}", "unknown_name")
        if states.names.index(name) in pose:
            raise item.error(f"{describe(name)} is given twice.", "duplicate")
        pose.append(states.names.index(name))
    options = ObstacleOptions(
        tuple(pose[: len(place.value)]),
        scope.not_negative(section["clearance"]),
        pose[-1] if section["heading"].given else None,
        _footprint(section["footprint"], scope),
        _seen_space(section["seen_space"], scope),
    )
    cell, reach = options.map_size
    if section["seen_space"].given and not 2 * reach / cell <= schema.MAX_MAP_SIDE:
        raise section["seen_space"].error(
            f"a range of {reach:g} at a resolution of {cell:g} needs {2 * reach / cell:,.0f} cells "
            f"along each side of the map, and the most is {schema.MAX_MAP_SIDE:,}.",
            "map_too_large",
        )
    if reach < 1.5 * (options.body.extent + (options.seen_space.start_margin or 0.0) + 10 * cell):
        message = f"the map's range of {reach:g} leaves the robot no room. Raise 'range'."
        raise section["seen_space"].error(message, "map_too_small")
    return options


def read_world(section: Place, options: ObstacleOptions | None, scope: Scope) -> dict[str, Any]:
    """Return the fields of a ``Scenario`` that say what surrounds the robot, and where it goes."""
    for key in ("obstacles", "walls", "lidar", "path"):
        if section[key].value in (None, []):
            continue
        if options is None:
            message = "needs the section 'obstacles', which names the position's states."
            raise section[key].error(message, "missing")
        if key != "obstacles" and len(options.position) == 3:
            raise section[key].error("needs a position of two states.", "conflict")
    axes = "xyz"[: len(options.position) if options else 2]
    obstacles = _rows(section["obstacles"], [*axes, "radius"], "obstacle", scope)
    for item in section["obstacles"].items():
        scope.not_negative(item.items()[-1])
    path = _rows(section["path"], ["x", "y"], "point", scope)
    speed = section["speed"].required("Give the speed along the path.") if path else None
    return {
        "obstacles": obstacles,
        "walls": _rows(section["walls"], ["x1", "y1", "x2", "y2"], "wall", scope),
        "lidar": _lidar(section["lidar"], scope) if section["lidar"].given else None,
        "path": path,
        "speed": speed and scope.positive(speed),
    }


def _footprint(place: Place, scope: Scope) -> Rows:
    if not place.given:
        return ()
    # Nav2's parameter files hold the list as text.
    with suppress(ValueError, TypeError, RecursionError):
        place = replace(place, value=json.loads(place.value))
    corners = _rows(place, ["x", "y"], "corner", scope)
    if not 3 <= len(corners) <= MAX_CORNERS:
        fault = f"it has {len(corners)} corners, not from 3 to {MAX_CORNERS}"
    elif not (fault := polygon_fault(corners)):
        return corners
    raise place.error(f"is not a polygon: {fault}.", "not_a_polygon")


def _seen_space(section: Place, scope: Scope) -> SeenSpaceOptions:
    given: dict[str, Any] = {}
    for entry in section.entries(schema.SEEN_SPACE_KEYS):
        if entry.given and entry.key != "drift":
            given[entry.key] = scope.positive(entry)
    drift = dict(zip(schema.DRIFT_KEYS, SeenSpaceOptions.drift, strict=True))
    for entry in section["drift"].entries(schema.DRIFT_KEYS):
        drift[entry.key] = scope.not_negative(entry.required())
    return SeenSpaceOptions(**given, drift=tuple(drift.values()))


def _lidar(section: Place, scope: Scope) -> SimulatedLidar:
    given: dict[str, Any] = {}
    for entry in section.entries(schema.LIDAR_KEYS):
        if entry.key == "beams":
            given["beams"] = entry.required().count(schema.MAX_BEAMS)
        elif entry.key == "mount":
            given["mount"] = _row(entry, ["x", "y", "yaw"], scope)
        else:
            given[entry.key] = scope.not_negative(entry)
    if not 0 < given.get("view", 1.0) <= math.tau + 1e-2:
        raise section["view"].error("must be in radians, above 0 and at most 2 * pi.")
    return SimulatedLidar(**given)


def _rows(place: Place, columns: list[str], thing: str, scope: Scope) -> Rows:
    if place.given and not isinstance(place.value, list):
        raise place.error(f"must be a list with one [{', '.join(columns)}] for each {thing}.")
    return tuple(_row(item, columns, scope) for item in place.items())


def _row(place: Place, columns: list[str], scope: Scope) -> tuple[float, ...]:
    if not isinstance(place.value, list) or len(place.value) != len(columns):
        raise place.error(f"must be [{', '.join(columns)}].")
    return tuple(map(scope.number, place.items()))
