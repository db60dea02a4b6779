"""The cache of results that are slow to make: designs, sampled models and compiled libraries.

An entry is a file named by the hash of its key and of the machine's architecture. It ends in a
checksum of its name and content, so a damaged or misplaced entry counts as missing.

The cache lies in ``$RAMPC_CACHE``, or else in ``$XDG_CACHE_HOME/rampc_ros``. If that folder is
read-only, its entries are still used, and new ones last only as long as the process.
"""

from __future__ import annotations

import hashlib
import json
import logging
import os
import platform
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from rampc_ros.core.errors import InputError
from rampc_ros.core.files import atomic_file, content_hash

_CHECKSUM_BYTES = 65


def folder() -> Path:
    """Return the cache's folder, which may not exist yet."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(os.environ.get("RAMPC_CACHE") or Path(home) / "rampc_ros").absolute()


def load_json(kind: str, key: object) -> Any:
    """Return the value that `store_json` stored under ``key``, or None if there is none."""
    found = _read(_name(kind, key, ".json"))
    return None if found is None else json.loads(found[1])


def store_json(kind: str, key: object, value: object) -> None:
    """Store a JSON-like value. If it cannot be written anywhere, it is simply not cached."""
    with suppress(InputError):
        store_file(kind, key, ".json", json.dumps(value).encode())


def find_file(kind: str, key: object, suffix: str) -> Path | None:
    """Return the file that `store_file` wrote for ``key``, if it is there and whole."""
    found = _read(_name(kind, key, suffix))
    return None if found is None else found[0]


def store_file(kind: str, key: object, suffix: str, content: bytes) -> Path:
    """Write an entry atomically, and return its path.

    Args:
        kind: The name of the subfolder, such as ``designs``.
        key: A JSON-like value that holds everything on which the content depends.
        suffix: The ending of the file's name.
        content: What the file holds before its checksum.

    Raises:
        InputError: if not even a temporary folder can be written.
    """
    name = _name(kind, key, suffix)
    entry = content + _checksum(name, content)
    with suppress(OSError):
        return _write(folder() / name, entry)
    try:
        return _write(_substitute(folder()) / name, entry)
    except OSError as error:
        raise InputError(f"Cannot write to the cache in {folder()}: {error}.") from None


def _name(kind: str, key: object, suffix: str) -> str:
    return f"{kind}/{content_hash([key, platform.system(), platform.machine()])}{suffix}"


def _checksum(name: str, content: bytes) -> bytes:
    return b"\n" + hashlib.sha256(name.encode() + content).hexdigest().encode()


def _read(name: str) -> tuple[Path, bytes] | None:
    for root in (folder(), _SUBSTITUTES.get(folder())):
        if root is not None:
            with suppress(OSError):
                entry = (root / name).read_bytes()
                content = entry[:-_CHECKSUM_BYTES]
                if entry[-_CHECKSUM_BYTES:] == _checksum(name, content):
                    return root / name, content
    return None


def _write(path: Path, entry: bytes) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_file(path) as scratch:
        scratch.write_bytes(entry)
    return path


# For each cache that cannot be written, the temporary folder that takes its new entries.
_SUBSTITUTES: dict[Path, Path] = {}


def _substitute(root: Path) -> Path:
    if root not in _SUBSTITUTES:
        _SUBSTITUTES[root] = Path(tempfile.mkdtemp(dir=_temporary_folder().name))
        logging.getLogger("rampc_ros").warning(
            "The cache in %s cannot be written, so what it lacks is made again at every start. "
            "Set RAMPC_CACHE to a writable folder to keep it.",
            root,
        )
    return _SUBSTITUTES[root]


@cache
def _temporary_folder() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="rampc_cache_")
