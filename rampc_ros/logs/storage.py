"""A ROS 2 bag as topics and serialised messages: a folder or one file, whole or damaged."""

from __future__ import annotations

import io
import re
import shutil
import sqlite3
import struct
import sys
import tempfile
from collections import deque
from collections.abc import Callable, Collection, Iterator
from contextlib import closing, suppress
from functools import cache
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple
from zlib import crc32

from rosbags.rosbag2 import Reader
from rosbags.rosbag2.storage_mcap import DECOMPRESSORS
from rosbags.typesys import (
    Stores,
    TypesysError,
    get_types_from_idl,
    get_types_from_msg,
    get_typestore,
)
from ruamel.yaml import YAML, YAMLError

from rampc_ros.core.errors import InputError
from rampc_ros.core.resources import share_file
from rampc_ros.logs.events import Remarks

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

_SUFFIXES = (".mcap", ".db3", ".mcap.zstd", ".db3.zstd")
_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
MCAP_MAGIC = b"\x89MCAP0\r\n"
SQLITE_MAGIC = b"SQLite format 3\0"
_SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _DATA_END = 3, 4, 5, 6, 15
_LARGEST_RECORD = 1 << 30

#: A topic's name, the time of receipt in nanoseconds, and the serialised message.
RawMessage = tuple[str, int, bytes]


class Topic(NamedTuple):
    """A topic of a bag. ``definition`` is empty where the bag holds none."""

    name: str
    type: str
    definition: str = ""


class _File(NamedTuple):
    """One file of a bag. ``messages`` yields the messages of the topics that it is given."""

    topics: Collection[Topic] = ()
    messages: Callable[[Collection[str]], Iterator[RawMessage]] = lambda _: iter(())


def is_bag(path: Path) -> bool:
    """Whether the path is a bag's folder or one of its files."""
    if path.is_dir() or path.name.endswith(_SUFFIXES) or path.name == "metadata.yaml":
        return True
    return path.is_file() and _start(path).startswith((MCAP_MAGIC, SQLITE_MAGIC))


def _start(path: Path) -> bytes:
    try:
        with path.open("rb") as stream:
            return stream.read(len(SQLITE_MAGIC))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from None


class Storage:
    """The files of one bag. What cannot be read is noted in ``remarks``."""

    def __init__(self, path: Path, remarks: Remarks) -> None:
        self._remarks = remarks
        path = path.parent if path.name == "metadata.yaml" else path
        files = bag_files(path) if path.is_dir() else [path]
        if not files:
            raise InputError(f"{path} is not a bag that can be read: it has no .mcap or .db3 file.")
        if path.is_dir():
            self._compare_with_metadata(path, files)
        self._scratch: tempfile.TemporaryDirectory[str] | None = None
        # The files are opened one by one, since the metadata may be absent or wrong.
        self._files = [self._open(self._decompressed(file)) for file in files]
        self.topics = {topic.name: topic for file in self._files for topic in file.topics}
        if not self.topics:
            raise InputError(f"{path} has no topics that can be read. It is empty or damaged.")

    def messages(self, names: Collection[str]) -> Iterator[RawMessage]:
        """Yield the messages of these topics."""
        for file in self._files:
            try:
                for topic, received, data in file.messages(names):
                    compressed = data[:4] == _ZSTD_MAGIC
                    yield topic, received, zstd.decompress(data) if compressed else data
            except Exception as error:  # Damage shows as any error of any library underneath.
                cause = " ".join(str(error).split())[:200]
                self._remarks.add(f"The bag is damaged, and was read only up to there: {cause}")

    def _compare_with_metadata(self, folder: Path, files: list[Path]) -> None:
        try:
            metadata = YAML(typ="safe").load((folder / "metadata.yaml").read_bytes())
            listed = metadata["rosbag2_bagfile_information"]["relative_file_paths"]
            missing = {Path(name).name for name in listed} - {file.name for file in files}
        except (OSError, YAMLError, KeyError, TypeError):
            self._remarks.add("The bag was not closed properly. What could be read was used.")
            return
        if missing:
            self._remarks.add(f"The bag lists files that are absent: {', '.join(sorted(missing))}.")

    def _decompressed(self, file: Path) -> Path:
        """Return the file, or a plain copy of it that lasts as long as this object."""
        if file.suffix != ".zstd":
            return file
        self._scratch = self._scratch or tempfile.TemporaryDirectory(prefix="rampc_bag_")
        plain = Path(self._scratch.name, file.stem)
        # If the file is cut off, so is the copy, which is then read as any damaged file is.
        with (
            zstd.open(file) as source,
            plain.open("wb") as copy,
            suppress(EOFError, zstd.ZstdError),
        ):
            shutil.copyfileobj(source, copy, 1 << 12)
        return plain

    def _open(self, file: Path) -> _File:
        if not _has_pending_log(file):
            with suppress(Exception):  # As above.
                return _intact(file)
        start = _start(file)
        if file.suffix in _SUFFIXES:
            self._remarks.add(f"{file.name} is cut off or damaged. What could be read was used.")
        if start.startswith(MCAP_MAGIC):
            return _damaged_mcap(file)
        return _damaged_sqlite(file) if start == SQLITE_MAGIC else _File()


def bag_files(folder: Path) -> list[Path]:
    """Return a bag's files in order. A plain file goes before its unfinished compressed copy."""
    files = {file for file in folder.iterdir() if file.name.endswith(_SUFFIXES)}
    return sorted((file for file in files if file.with_suffix("") not in files), key=_in_order)


def _in_order(file: Path) -> list[str]:
    """Sort run_9 before run_10."""
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", file.name)]


@cache
def known_types() -> Any:
    """Return a type store with ROS's standard messages and this package's."""
    store = get_typestore(Stores.ROS2_HUMBLE)
    for file in sorted(share_file("msg").glob("*.msg")):
        store.register(get_types_from_msg(file.read_text("utf-8"), f"rampc_ros/msg/{file.stem}"))
    return store


def types_of(topic: Topic) -> Any:
    """Return a type store that decodes the topic: by the bag's own definition if it has one."""
    separator = "=" * 80 + "\nIDL: "
    try:
        types = {}
        if topic.definition.startswith(separator):
            for text in topic.definition.split(separator)[1:]:
                types.update(get_types_from_idl(text.partition("\n")[2]))
        elif topic.definition:
            types = get_types_from_msg(topic.definition, topic.type)
        if topic.type in types:
            store = get_typestore(Stores.EMPTY)
            store.register(types)
            store.get_msgdef(topic.type)
            return store
    except (TypesysError, KeyError):
        pass
    if topic.type not in known_types().types:
        raise InputError(
            f"The bag holds no usable definition of {topic.type}, the type of {topic.name}. "
            "Record with mcap storage, which keeps the definitions."
        )
    return known_types()


def decode(store: Any, data: bytes, type_name: str) -> Any:
    """Deserialise a message. As in ROS itself, padding after its end does not matter."""
    if bytes(data[:2]) != b"\0\1":
        return store.deserialize_cdr(data, type_name)
    definition = store.get_msgdef(type_name)
    return definition.deserialize_cdr_le(data[4:], 0, definition.cls, store)[0]


def _intact(path: Path) -> _File:
    """Open a file with rosbags, which gives the messages in order of receipt."""

    def messages(names: Collection[str]) -> Iterator[RawMessage]:
        with Reader(path) as reader:
            connections = [c for c in reader.connections if c.topic in names]
            left = sum(connection.msgcount for connection in connections)
            if connections:
                with closing(reader.messages(connections)) as found:
                    for connection, received, data in found:
                        left -= 1
                        yield connection.topic, received, data
        if left > 0:
            raise InputError(f"{left} messages that it lists were not found.")

    with Reader(path) as reader:
        topics = [Topic(c.topic, c.msgtype, c.msgdef.data) for c in reader.connections]
    return _File(topics, messages)


def _damaged_mcap(path: Path) -> _File:
    """Read an mcap file from its start, since rosbags needs the index at its end."""
    schemas: dict[bytes, tuple[str, str]] = {}
    channels: dict[bytes, Topic] = {}

    def records() -> Iterator[tuple[int, bytes]]:
        with path.open("rb") as stream:
            stream.seek(len(MCAP_MAGIC))
            for code, body in _records(stream):
                if code == _CHUNK:
                    yield from _records(io.BytesIO(_unpacked(body)))
                else:
                    yield code, body

    def messages(names: Collection[str]) -> Iterator[RawMessage]:
        for code, body in records():
            topic = channels.get(body[:2])
            if code == _MESSAGE and len(body) >= 22 and topic and topic.name in names:
                yield topic.name, int.from_bytes(body[6:14], "little"), body[22:]

    # Each record starts with its two-byte id. A channel's is followed by its schema's.
    for code, body in records():
        with suppress(ValueError, KeyError, struct.error):
            if code == _SCHEMA:
                name, _, definition = _strings(body, 2, 3)
                schemas[body[:2]] = name, definition
            elif code == _CHANNEL:
                channels[body[:2]] = Topic(_strings(body, 4, 1)[0], *schemas[body[2:4]])
    return _File(channels.values(), messages)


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


def _damaged_sqlite(path: Path) -> _File:
    """Read an sqlite3 file with its write-ahead log, row by row up to the damage."""
    address = f"{path.absolute().as_uri()}?{'mode=ro' if _has_pending_log(path) else 'immutable=1'}"

    def rows(query: str) -> Iterator[tuple]:
        with suppress(sqlite3.Error), closing(sqlite3.connect(address, uri=True)) as database:
            # This makes SQLite open a file that is shorter than its header says.
            database.execute("PRAGMA writable_schema = ON")
            page = database.execute("PRAGMA page_size").fetchone()[0]
            doubtful = page if path.stat().st_size % page else 0
            yield from _whole_rows(database.execute(query), doubtful)

    def messages(names: Collection[str]) -> Iterator[RawMessage]:
        for key, received, data in rows("SELECT topic_id, timestamp, data FROM messages"):
            if key in topics and topics[key].name in names:
                yield topics[key].name, received, data

    texts = dict(rows("SELECT topic_type, encoded_message_definition FROM message_definitions"))
    listed = rows("SELECT id, name, type FROM topics")
    topics = {key: Topic(name, kind, texts.get(kind, "")) for key, name, kind in listed}
    return _File(topics.values(), messages)


def _whole_rows(rows: Iterator[tuple], doubtful: int) -> Iterator[tuple]:
    """Drop the messages in the last ``doubtful`` bytes. SQLite pads a partial page with zeros."""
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


def _has_pending_log(path: Path) -> bool:
    """Whether an sqlite3 file has a write-ahead log that was never merged into it."""
    log = path.with_name(f"{path.name}-wal")
    return log.is_file() and log.stat().st_size > 0
