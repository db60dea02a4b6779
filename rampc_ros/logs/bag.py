"""A bag's messages as states and inputs, through the wiring that the nodes use."""

from __future__ import annotations

import statistics
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.core.errors import InputError
from rampc_ros.logs.events import Event, EventKind, LogOptions, Parts, Remarks, stamps_of
from rampc_ros.logs.forecasts import Logged, measurement, wanted_disturbances
from rampc_ros.logs.storage import Storage, Topic, decode, types_of
from rampc_ros.problem.types import Problem
from rampc_ros.signals.clock import SECOND
from rampc_ros.signals.readers import Reader, nanoseconds
from rampc_ros.signals.trajectory import FORECAST_TOPIC, FORECAST_TYPE, forecast_points
from rampc_ros.signals.wiring import (
    JOINT_STATE_TYPE,
    SIMULATED_INPUT,
    Channel,
    Wiring,
    channel_fields,
    own_names,
    parse_field,
)

PLAN_TYPE = "rampc_ros/msg/Plan"
_VECTORS = (EventKind.STATE, EventKind.INPUT)
CLOCK_TYPE = "rosgraph_msgs/msg/Clock"
#: This many messages of each topic show its clock.
HEAD = 100
#: The seconds that a message may take from its stamp to the recorder: usually, and at most.
USUAL_TRANSPORT, LONGEST_TRANSPORT = 0.05, 2.0

#: Each message with its topic and its time of receipt in nanoseconds.
Messages = Iterable[tuple[str, int, Any]]


@dataclass(eq=False)
class _Source:
    """Some entries of the state or the input, and the messages that carry them.

    Attributes:
        places: The entries' indices in their vector.
        unheard: Why the first message on the topic was of no use, or empty if none has come. It
            is None once a message was about this source.
    """

    kind: EventKind
    topic: str
    reader: Reader
    places: list[int]
    unheard: str | None = ""


class BagLog:
    """The states and inputs in a bag.

    Args:
        wiring: The topics and fields, as the estimator node would be given them.
        options: Its ``sources`` name single states and inputs, and go before ``wiring``.
    """

    def __init__(self, path: Path, problem: Problem, wiring: Wiring, options: LogOptions) -> None:
        self.name, self.remarks = str(path), Remarks()
        self._problem, self._options, self._mapped = problem, options, options.sources
        self._storage = Storage(path, self.remarks)
        inputs = self._input_channel(wiring)
        self._state_channel = wiring.state
        self._applied = inputs.topic != wiring.command.topic
        self._sources = [
            *self._find_sources(EventKind.STATE, wiring.state, problem.measured.names),
            *self._find_sources(EventKind.INPUT, inputs, problem.inputs.names),
        ]
        # With a latency, the live estimator takes its sample instants from the controller's plans.
        plans = self._topics_of_type(PLAN_TYPE)
        self._plan = plans[0] if len(plans) == 1 else None
        names = {source.topic for source in self._sources} | set(filter(None, [self._plan]))
        self._types = {name: types_of(self._storage.topics[name]) for name in names}

    def __iter__(self) -> Iterator[Event]:
        problem, hold = self._problem, bool(self._options.hold_inputs)
        parts = {kind: Parts(kind, problem, self.remarks, hold) for kind in _VECTORS}
        sizes = {EventKind.STATE: len(problem.measured), EventKind.INPUT: len(problem.inputs)}
        clock = self._clock
        for topic, received, message in self._decoded(self._types):
            if topic == self._plan and message and not message.stopped and clock:
                yield from self._tick(message)
            for source in self._sources:
                if source.topic == topic and self._concerns(source, message):
                    stamp, values = self._read(source, received, message)
                    if len(source.places) < sizes[source.kind]:
                        yield from parts[source.kind].take(source.places, stamp, values)
                    elif values is not None or source.kind is EventKind.INPUT:
                        yield source.kind, stamp, values
        yield from parts[EventKind.INPUT].flush()
        for unheard in dict.fromkeys(filter(None, (s.unheard for s in self._sources))):
            self.remarks.add(unheard)

    def forecasts(self) -> dict[str, Iterator[Logged]]:
        """Return each mapped disturbance's measurements by its name, and the forecast topic's."""
        names = [entry.name for entry in wanted_disturbances(self._problem)]
        streams = {}
        for name in self._mapped.keys() & names:
            (source,) = self._find_sources(EventKind.STATE, self._state_channel, [name])
            streams[name] = self._measurements(name, source)
        topics = self._topics_of_type(FORECAST_TYPE) if names else []
        if any(topic.rpartition("/")[2] == FORECAST_TOPIC for topic in topics):
            streams[FORECAST_TOPIC] = self._forecasts(self.topic(FORECAST_TOPIC, "forecasts").name)
        return streams

    def _measurements(self, name: str, source: _Source) -> Iterator[Logged]:
        for _, received, message in self._decoded([source.topic]):
            if self._concerns(source, message):
                stamp, values = self._read(source, received, message)
                if values is not None:
                    yield measurement(stamp, name, values.item())

    def _forecasts(self, topic: str) -> Iterator[Logged]:
        clock = self._clock
        for _, received, message in self._decoded([topic]):
            if message is not None:
                stamp = (header_stamp(message) or clock.date(received)) if clock else received
                try:
                    yield stamp, *forecast_points(message)
                except InputError as error:
                    self.remarks.add(f"A message on {topic} was left out: {error}")

    def _read(self, source: _Source, received: int, message: Any) -> tuple[int, Array | None]:
        """Return a message's stamp, and the source's values in it unless they are unreadable."""
        clock = self._clock
        stamp = source.reader.stamp(message, clock.date(received)) if clock else received
        try:
            return stamp, None if message is None else source.reader.read(message)
        except InputError as error:
            self.remarks.add(f"A message on {source.topic} was left out: {error}")
            return stamp, None

    def input_delay(self, head: Sequence[Event]) -> float | None:
        """Return the seconds from an input's stamp to its effect, given the first events.

        It is None for commands that are stamped with the state that they answer, as in lock-step.
        """
        states, inputs = ({s.topic for s in self._sources if s.kind is k} for k in _VECTORS)
        if self._applied or states & inputs:
            return 0.0
        samples, commands = (set(stamps_of(head, kind)) for kind in _VECTORS)
        if len(commands & samples) > len(commands) / 2:
            return None
        return float(self._options.parameters.get("actuation_delay") or 0.0)

    def _decoded(self, names: Collection[str]) -> Iterator[tuple[str, int, Any]]:
        """Yield the topic, the time of receipt and the message, which is None if it is damaged."""
        topics = self._storage.topics
        stores = {name: self._types.get(name) or types_of(topics[name]) for name in names}
        for topic, received, data in self._storage.messages(names):
            type_name = topics[topic].type
            try:
                message = decode(stores[topic], data, type_name)
            except Exception:  # The generated decoders fail in many ways.
                self.remarks.add(f"A message on {topic} could not be decoded as {type_name}.")
                message = None
            yield topic, received, message

    @cached_property
    def _clock(self) -> BagClock | None:
        """None if every message is to be dated by its receipt."""
        if self._options.receipt_times:
            return None
        topics = {source.topic: self._decoded([source.topic]) for source in self._sources}
        clock = BagClock(topics, self._decoded(self._topics_of_type(CLOCK_TYPE)[:1]))
        self.remarks.clocks = clock.disagreement(self._problem.sample_time, self.name)
        return clock

    def _concerns(self, source: _Source, message: Any) -> bool:
        """Whether a message is about this source. Another joint may share its topic."""
        if message is None or not source.reader.is_foreign(message):
            source.unheard = None
            return True
        if source.unheard == "":
            try:
                source.reader.read(message)
            except InputError as error:
                source.unheard = f"No message on {source.topic} could be used: {error}"
        return False

    def _topics_of_type(self, type_name: str) -> list[str]:
        return [name for name, topic in self._storage.topics.items() if topic.type == type_name]

    def _input_channel(self, wiring: Wiring) -> Channel:
        """Prefer the input that a simulated plant applied, since it ignores the first commands."""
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
        elif plan.model_hash == self._problem.model_hash:
            yield EventKind.TICK, header_stamp(plan), plan.state if plan.guaranteed else None

    def _find_sources(
        self, kind: EventKind, channel: Channel, names: Sequence[str]
    ) -> list[_Source]:
        fields: dict[int, tuple[Topic, str]] = {}
        if any(name not in self._mapped for name in names):
            topic = self.topic(channel.topic, kind.value)
            if topic.type != channel.type and not channel.is_own:
                raise InputError(
                    f"{topic.name} has the type {topic.type} in {self.name}, but the "
                    f"parameters say {channel.type}."
                )
            channel = replace(channel, type=topic.type)
            if topic.type != JOINT_STATE_TYPE and not any(name in self._mapped for name in names):
                return [_Source(kind, topic.name, Reader(channel, names), [*range(len(names))])]
            if channel.is_own:
                texts = own_names(channel, names)
            else:
                texts = [field.text for field in channel_fields(channel, names)[0]]
            fields = {index: (topic, text) for index, text in enumerate(texts)}
        for index, name in enumerate(names):
            if name in self._mapped:
                topic_name, colon, field = self._mapped[name].partition(":")
                if not (colon and field.strip()):
                    raise InputError(
                        f"For a bag, --map {name}= needs TOPIC:FIELD, such as "
                        f"/joint_states:shoulder.position, but has '{self._mapped[name]}'."
                    )
                fields[index] = self.topic(topic_name.strip(), kind.value), field.strip()
        # Each joint is a source of its own, since each may have its own publisher.
        groups: dict[tuple[Topic, str | None], list[int]] = {}
        for index, (topic, text) in sorted(fields.items()):
            joint = parse_field(text, topic.type).joint if topic.type == JOINT_STATE_TYPE else None
            groups.setdefault((topic, joint), []).append(index)
        sources = []
        for (topic, _), places in groups.items():
            part = Channel(kind.value, topic.name, topic.type, tuple(fields[i][1] for i in places))
            reader = Reader(part, [names[i] for i in places])
            sources.append(_Source(kind, topic.name, reader, places))
        return sources

    def topic(self, name: str, purpose: str) -> Topic:
        """Find a topic. A relative name may lie in any one namespace."""
        topics = self._storage.topics
        found = [key for key in topics if key.lstrip("/") == name.lstrip("/")]
        if not found and not name.startswith("/"):
            found = [key for key in topics if key.endswith(f"/{name}")]
        inside = [key for key in found if key == f"/{self._options.namespace.strip('/')}/{name}"]
        found = inside or found
        if len(found) == 1:
            return topics[found[0]]
        listed = "".join(f"\n  {key} ({topics[key].type})" for key in sorted(found or topics))
        raise InputError(
            f"{self.name} has {'more than one' if found else 'no'} topic '{name}' for the "
            f"{purpose}. Choose with --params FILE, --namespace NAME or "
            f"--map NAME=TOPIC:FIELD from:{listed}"
        )


def header_stamp(message: Any) -> int:
    """Return the nanoseconds in a message's header, or 0 if it has none."""
    stamp = getattr(getattr(message, "header", None), "stamp", None)
    return 0 if stamp is None else nanoseconds(stamp)


class BagClock:
    """Dates the messages that have no stamp, by the clock that the stamped ones follow.

    Args:
        topics: The messages of each topic that carries a state or an input.
        ticks: The messages of the simulator's clock, if the bag has one.
    """

    def __init__(self, topics: Mapping[str, Messages], ticks: Messages) -> None:
        #: The times of receipt and the stamps of each topic's first stamped messages.
        self._heads = {
            topic: [
                (at, stamp) for _, at, m in islice(messages, HEAD) if (stamp := header_stamp(m))
            ]
            for topic, messages in topics.items()
        }
        self._ticks = np.empty((2, 0), np.int64)
        stamped = [pair for head in self._heads.values() for pair in head]
        if stamped and not all(self._heads.values()):
            by_receipt = abs(self._lag(stamped))
            pairs = ((at, nanoseconds(tick.clock)) for _, at, tick in ticks if tick is not None)
            self._ticks = np.fromiter(chain.from_iterable(pairs), np.int64).reshape(-1, 2).T.copy()
            if abs(self._lag(stamped)) >= by_receipt:
                self._ticks = self._ticks[:, :0]

    def date(self, received: int) -> int:
        """Return the time, in nanoseconds, of a message that has no stamp."""
        receipts, times = self._ticks
        if len(receipts) < 2:
            return received
        after = min(max(int(receipts.searchsorted(received)), 1), len(receipts) - 1)
        first, last = receipts[after - 1 : after + 1].tolist()
        start, end = times[after - 1 : after + 1].tolist()
        # The simulator's clock stands still or goes back while it is paused or reset.
        return start + max(end - start, 0) * (received - first) // max(last - first, 1)

    def disagreement(self, sample_time: float, bag: str) -> str:
        """Return a sentence if two topics may be dated by different clocks, and else nothing.

        Raises:
            InputError: if they certainly are.
        """
        lags = {topic: self._lag(head) for topic, head in self._heads.items()}
        early, late = max(lags, key=lags.__getitem__), min(lags, key=lags.__getitem__)
        gap = lags[early] - lags[late]
        # A stamp may be earlier than its receipt by the time in transport, but never later.
        plausible = sample_time / 10 if lags[late] < 0 else max(sample_time / 2, USUAL_TRANSPORT)
        if gap < plausible:
            return ""
        finding = (
            f"for messages that were received together, the times on {early} are {gap:.6g} s "
            f"before those on {late}. Synchronise the clocks, record /clock beside a simulator, "
            "or date every message by its receipt with --receipt-times."
        )
        if gap > max(LONGEST_TRANSPORT, 2 * sample_time):
            raise InputError(f"{bag} has two clocks: {finding}")
        return f"The bag may have two clocks: {finding}"

    def _lag(self, head: list[tuple[int, int]]) -> float:
        """Return the seconds by which these stamps usually precede their receipt."""
        return statistics.median([self.date(at) - stamp for at, stamp in head] or [0]) / SECOND
