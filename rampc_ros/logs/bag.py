"""A bag's messages as states and inputs, through the mapping that the nodes use."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rampc_ros.arrays import Array
from rampc_ros.errors import InputError
from rampc_ros.logs.damaged_bag import Topic
from rampc_ros.logs.events import INPUT_LIFETIME, Event, Kind, Remarks
from rampc_ros.logs.storage import Storage, decode, types_of
from rampc_ros.problem.types import Problem
from rampc_ros.signals.clock import SECOND, TOLERANCE
from rampc_ros.signals.fields import channel_fields, own_names
from rampc_ros.signals.readers import Reader
from rampc_ros.signals.wiring import SIMULATED_INPUT, Channel, Wiring

PLAN_TYPE = "rampc_ros/msg/Plan"
#: Parts of one state on several topics may be stamped this share of a sample time apart.
SKEW = 0.01


class Vector:
    """Puts the state or the input together from the topics that carry its entries."""

    def __init__(self, kind: Kind, size: int, problem: Problem, remarks: Remarks) -> None:
        self.kind = kind
        self.readers: dict[str, tuple[Reader, list[int]]] = {}
        self._remarks = remarks
        self._values = np.full(size, np.nan)
        self._stamps: dict[str, int] = {}
        self._skew = SKEW * problem.sample_time * SECOND
        self._lifetime = (INPUT_LIFETIME * problem.sample_time + problem.latency) * SECOND
        self._pending: Event | None = None

    def take(self, topic: str, message: Any, received: int) -> Iterator[Event]:
        """Yield the events that this message completes. It is None if it could not be decoded."""
        reader, places = self.readers[topic]
        stamp, values = reader.stamp(message, received), None
        try:
            values = None if message is None else reader.read(message)
        except InputError as error:
            self._remarks.add(f"A message on {topic} was left out: {error}")
        if len(self.readers) > 1:
            self._values[places] = np.nan if values is None else values
            self._stamps[topic] = stamp
            yield from self._state(stamp) if self.kind is Kind.STATE else self._input(stamp)
        elif values is not None or self.kind is Kind.INPUT:
            yield self.kind, stamp, values

    def flush(self) -> Iterator[Event]:
        """Yield an input that was waiting for its other parts."""
        pending, self._pending = self._pending, None
        if pending is not None:
            yield pending

    def _within(self, span: float) -> Array | None:
        """Return the vector, if all its parts are there and stamped within ``span``."""
        stamps = self._stamps.values()
        if len(stamps) < len(self.readers) or max(stamps) - min(stamps) > span:
            return None
        return self._values.copy() if np.isfinite(self._values).all() else None

    def _state(self, stamp: int) -> Iterator[Event]:
        values = self._within(self._skew)
        if values is not None:
            if max(self._stamps.values()) - min(self._stamps.values()) > TOLERANCE:
                self._remarks.add(
                    "The parts of a state are stamped slightly apart, and were taken as one. "
                    "Cover that with 'noise'."
                )
            self._stamps.clear()
            yield Kind.STATE, stamp, values

    def _input(self, stamp: int) -> Iterator[Event]:
        if self._pending is not None and abs(stamp - self._pending[1]) > TOLERANCE:
            yield from self.flush()
        self._pending = Kind.INPUT, stamp, self._within(self._lifetime)
        if self._within(TOLERANCE) is not None:
            yield from self.flush()


class BagLog:
    """The states and inputs in a bag.

    Args:
        wiring: The topics and fields, as the estimator node would be given them.
        sources: ``TOPIC:FIELD`` for single states and inputs. These go before ``wiring``.
    """

    def __init__(
        self, path: Path, problem: Problem, wiring: Wiring, sources: Mapping[str, str]
    ) -> None:
        self.remarks = Remarks()
        self._path, self._problem, self._sources = path, problem, sources
        self._storage = Storage(path, self.remarks)
        self._vectors = [
            self._vector(Kind.STATE, wiring.state, problem.states.names),
            self._vector(Kind.INPUT, self._input_channel(wiring), problem.inputs.names),
        ]
        topics = self._storage.topics
        names = {name for vector in self._vectors for name in vector.readers}
        # With a latency, the live estimator takes its sample instants from the controller's plans.
        plans = [name for name, topic in topics.items() if topic.type == PLAN_TYPE]
        self._plan = plans[0] if len(plans) == 1 else None
        names.update(filter(None, [self._plan]))
        self._types = {name: (types_of(topics[name]), topics[name].type) for name in names}

    def __iter__(self) -> Iterator[Event]:
        for topic, received, data in self._storage.messages(self._types):
            store, type_name = self._types[topic]
            try:
                message = decode(store, data, type_name)
            except Exception:  # The generated decoders fail in many ways.
                self.remarks.add(f"A message on {topic} could not be decoded as {type_name}.")
                message = None
            plan = message if topic == self._plan else None
            if plan and not plan.stopped:
                yield from self._tick(plan)
            for vector in self._vectors:
                if topic in vector.readers:
                    yield from vector.take(topic, message, received)
        for vector in self._vectors:
            yield from vector.flush()

    def _input_channel(self, wiring: Wiring) -> Channel:
        """Prefer a simulated plant's own account to the commands, of which it ignores the first."""
        simulated = any(
            name.endswith(f"/{SIMULATED_INPUT.topic}") and topic.type == SIMULATED_INPUT.type
            for name, topic in self._storage.topics.items()
        )
        unstated = wiring.input.topic == wiring.command.topic
        return SIMULATED_INPUT if simulated and unstated else wiring.input

    def _tick(self, plan: Any) -> Iterator[Event]:
        if plan.command_delay > 0 and not self._problem.latency:
            self.remarks.add(
                "The recorded commands came after a delay, but the problem declares no latency. "
                "Give the run's --params or --latency."
            )
        elif self._problem.latency and plan.model_hash == self._problem.model_hash:
            yield Kind.TICK, plan.header.stamp.sec * SECOND + plan.header.stamp.nanosec, None

    def _vector(self, kind: Kind, channel: Channel, names: Sequence[str]) -> Vector:
        vector = Vector(kind, len(names), self._problem, self.remarks)
        fields: dict[Topic, dict[int, str]] = {}
        if any(name not in self._sources for name in names):
            topic = self.topic(channel.topic, kind.value)
            if topic.type != channel.type and not channel.is_own:
                raise InputError(
                    f"{topic.name} has the type {topic.type} in {self._path}, but the "
                    f"parameters say {channel.type}."
                )
            channel = replace(channel, type=topic.type)
            if not any(name in self._sources for name in names):
                vector.readers[topic.name] = Reader(channel, names), list(range(len(names)))
                return vector
            if channel.is_own:
                texts = own_names(channel, names)
            else:
                texts = [field.text for field in channel_fields(channel, names)[0]]
            fields[topic] = {i: texts[i] for i, n in enumerate(names) if n not in self._sources}
        for index, name in enumerate(names):
            if name in self._sources:
                topic_name, colon, field = self._sources[name].partition(":")
                if not (colon and field.strip()):
                    raise InputError(
                        f"For a bag, --map {name}= needs TOPIC:FIELD, such as "
                        f"/joint_states:shoulder.position, but has '{self._sources[name]}'."
                    )
                topic = self.topic(topic_name.strip(), kind.value)
                fields.setdefault(topic, {})[index] = field.strip()
        for topic, chosen in fields.items():
            places = sorted(chosen)
            part = Channel(kind.value, topic.name, topic.type, tuple(chosen[i] for i in places))
            vector.readers[topic.name] = Reader(part, [names[i] for i in places]), places
        return vector

    def topic(self, name: str, purpose: str) -> Topic:
        """Find a topic. A relative name may lie in any one namespace."""
        topics = self._storage.topics
        found = [key for key in topics if key.lstrip("/") == name.lstrip("/")]
        if not found and not name.startswith("/"):
            found = [key for key in topics if key.endswith(f"/{name}")]
        if len(found) == 1:
            return topics[found[0]]
        listed = "".join(f"\n  {key} ({topics[key].type})" for key in sorted(found or topics))
        raise InputError(
            f"{self._path} has {'more than one' if found else 'no'} topic '{name}' for the "
            f"{purpose}. Choose with --params FILE or --map NAME=TOPIC:FIELD from:{listed}"
        )
