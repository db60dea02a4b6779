"""Reading what is left of a bag's file after a crash, which rosbags refuses as a whole."""

from __future__ import annotations

import io
import sqlite3
import struct
from collections import deque
from collections.abc import Collection, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO
from zlib import crc32

MCAP_MAGIC = b"\x89MCAP0\r\n"
SQLITE_MAGIC = b"SQLite format 3\0"
_SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _DATA_END = 3, 4, 5, 6, 15
_LARGEST_RECORD = 1 << 30

#: A topic's name, the time of receipt in nanoseconds, and the serialised message.
RawMessage = tuple[str, int, bytes]


@dataclass(frozen=True)
class Topic:
    """A topic of a bag. ``definition`` is empty where the bag holds none."""

    name: str
    type: str
    definition: str = ""


class McapRemains:
    """An mcap file, read from its start without its index."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._channels: dict[int, Topic] = {}
        schemas: dict[bytes, tuple[str, str]] = {}
        for code, body in self._records():
            with suppress(ValueError, KeyError, struct.error):
                if code == _SCHEMA:
                    name, _, definition = _strings(body, 2, 3)
                    schemas[body[:2]] = name, definition
                elif code == _CHANNEL:
                    topic = Topic(_strings(body, 4, 1)[0], *schemas[body[2:4]])
                    self._channels[int.from_bytes(body[:2], "little")] = topic
        self.topics = list(self._channels.values())

    def messages(self, names: Collection[str]) -> Iterator[RawMessage]:
        for code, body in self._records():
            if code == _MESSAGE and len(body) >= 22:
                channel, _, received = struct.unpack_from("<HIQ", body)
                topic = self._channels.get(channel)
                if topic is not None and topic.name in names:
                    yield topic.name, received, body[22:]

    def _records(self) -> Iterator[tuple[int, bytes]]:
        with self._path.open("rb") as stream:
            stream.seek(len(MCAP_MAGIC))
            for code, body in _records(stream):
                if code == _CHUNK:
                    yield from _records(io.BytesIO(_unpacked(body)))
                else:
                    yield code, body


def _records(stream: BinaryIO) -> Iterator[tuple[int, bytes]]:
    """Yield each complete record, and a last chunk even if it is not complete."""
    while len(start := stream.read(9)) == 9:
        code, length = struct.unpack("<BQ", start)
        if code in (0, _DATA_END) or length > _LARGEST_RECORD:
            return
        body = stream.read(length)
        if len(body) == length or code == _CHUNK:
            yield code, body


def _unpacked(chunk: bytes) -> bytes:
    """Return a chunk's records. A compressed one is lost unless it is whole."""
    from rosbags.rosbag2.storage_mcap import DECOMPRESSORS

    try:
        size, checksum = struct.unpack_from("<QI", chunk, 16)
        compression = _strings(chunk, 28, 1)[0]
        data = chunk[40 + len(compression) :]
        if compression:
            data = DECOMPRESSORS[compression](data, min(size, _LARGEST_RECORD))
    except Exception:  # Each compression library has errors of its own.
        return b""
    return b"" if checksum and len(data) == size and crc32(data) != checksum else data


def _strings(body: bytes, offset: int, count: int) -> list[str]:
    texts = []
    for _ in range(count):
        (length,) = struct.unpack_from("<I", body, offset)
        offset += 4 + length
        texts.append(body[offset - length : offset].decode())
    return texts


class SqliteRemains:
    """An sqlite3 file with its write-ahead log, read row by row up to the damage."""

    def __init__(self, path: Path) -> None:
        self._path = path
        query = "SELECT topic_type, encoded_message_definition FROM message_definitions"
        definitions = dict(self._query(query))
        self._topics = {
            key: Topic(name, type_name, definitions.get(type_name, ""))
            for key, name, type_name in self._query("SELECT id, name, type FROM topics")
        }
        self.topics = list(self._topics.values())

    def messages(self, names: Collection[str]) -> Iterator[RawMessage]:
        wanted = {key: topic.name for key, topic in self._topics.items() if topic.name in names}
        for key, received, data in self._query("SELECT topic_id, timestamp, data FROM messages"):
            if key in wanted:
                yield wanted[key], received, data

    def _query(self, query: str) -> Iterator[tuple]:
        mode = "mode=ro" if has_pending_log(self._path) else "immutable=1"
        address = f"{self._path.absolute().as_uri()}?{mode}"
        with suppress(sqlite3.Error), closing(sqlite3.connect(address, uri=True)) as database:
            # This makes SQLite open a file that is shorter than its header says.
            database.execute("PRAGMA writable_schema = ON")
            page = database.execute("PRAGMA page_size").fetchone()[0]
            doubtful = page if self._path.stat().st_size % page else 0
            yield from _whole_rows(database.execute(query), doubtful)


def _whole_rows(rows: Iterator[tuple], doubtful: int) -> Iterator[tuple]:
    """Leave out the last ``doubtful`` bytes of messages: SQLite pads a partial page with zeros."""
    held: deque[tuple] = deque()
    size = 0
    for row in rows:
        if not isinstance(row[-1], bytes):
            yield row
            continue
        held.append(row)
        size += len(row[-1])
        while held and size - len(held[0][-1]) >= doubtful:
            size -= len(held[0][-1])
            yield held.popleft()


def has_pending_log(path: Path) -> bool:
    """Whether an sqlite3 file has a write-ahead log that was never merged into it."""
    log = path.with_name(f"{path.name}-wal")
    return log.is_file() and log.stat().st_size > 0
