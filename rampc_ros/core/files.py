"""Atomic writes, and hashes of values and of source code."""

from __future__ import annotations

import hashlib
import json
import os
import stat
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import TextIO

from rampc_ros.core.errors import InputError


@contextmanager
def atomic_file(target: Path) -> Iterator[Path]:
    """Yield the path of a new file, which replaces ``target`` if the block ends without error.

    The new file takes the mode of the one that it replaces, and its owner where that is allowed.
    """
    scratch = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        old = target.stat() if target.is_file() else None
        # Nobody may read the new content who could not read the old.
        scratch.touch(0o666 if old is None else 0o600, exist_ok=False)
        yield scratch
        if old is not None:
            for owner in ((-1, old.st_gid), (old.st_uid, -1)):
                with suppress(OSError):
                    os.chown(scratch, *owner)
            with suppress(OSError):
                scratch.chmod(stat.S_IMODE(old.st_mode))
        os.replace(scratch, target)
    finally:
        if os.path.exists(scratch):
            scratch.unlink()


@contextmanager
def atomic_text(path: str | os.PathLike[str]) -> Iterator[TextIO]:
    """Open a UTF-8 text file that replaces ``path`` only once it is complete."""
    target = Path(os.path.realpath(path))
    try:
        if target.exists() and not target.is_file() and not target.is_dir():
            # A device or a pipe, such as /dev/null, must be written to and never replaced.
            with open(path, "w", encoding="utf-8", newline="") as stream:
                yield stream
            return
        with (
            atomic_file(target) as scratch,
            open(scratch, "w", encoding="utf-8", newline="") as stream,
        ):
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
    except OSError as error:
        raise InputError(f"Cannot write {os.fspath(path)}: {error.strerror or error}.") from None


def write_text(path: str | os.PathLike[str], text: str) -> None:
    """Replace the file at ``path`` with ``text``, atomically."""
    with atomic_text(path) as stream:
        stream.write(text)


def content_hash(value: object) -> str:
    """Return the SHA-256 of a JSON-like value. The order of keys counts."""
    return hashlib.sha256(json.dumps(value, separators=(",", ":")).encode()).hexdigest()


@cache
def source_hash(*packages: str) -> str:
    """Return a hash of these subpackages' Python and C code, for the key of a cache entry."""
    digest = hashlib.sha256()
    for package in packages:
        for file in sorted((Path(__file__).parents[1] / package).rglob("*")):
            if file.suffix in (".py", ".c", ".h"):
                digest.update(file.read_bytes())
    return digest.hexdigest()
