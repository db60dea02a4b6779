"""The files that a command is to write."""

from __future__ import annotations

import argparse
import os
from collections.abc import Sequence
from os.path import dirname, exists, isdir, isfile, realpath, samefile
from pathlib import Path

from rampc_ros.core.errors import InputError
from rampc_ros.problem.loader import example_names, find_problem


def requested_files(args: argparse.Namespace, *options: str) -> dict[str, str]:
    """Return the path of each of these options that the user gave."""
    return {option: path for option in options if (path := getattr(args, option)) is not None}


def check_writable(*paths: str | None, reading: Sequence[str | None] = ()) -> None:
    """Refuse, before any long work, files that cannot be written or that are also being read."""
    sources = [find_problem(s) if s in example_names() else Path(s) for s in reading if s]
    # A bag is all the files in its folder, whichever of them names it.
    folders = [s if s.is_dir() else s.parent for s in sources if s.is_dir() or _in_a_bag(s)]
    sources += [file for folder in folders for file in folder.iterdir() if _is_log_file(file)]
    taken = {realpath(source) for source in sources if source.is_file()}
    for path in paths:
        # A device or a pipe takes whatever is written to it.
        if path is None or (exists(path) and not (isfile(path) or isdir(path))):
            continue
        target = realpath(path)
        folder = dirname(target)
        if not path:
            raise InputError("Cannot write a file whose name is empty.")
        if isdir(target) or path.endswith(os.sep):
            raise InputError(f"Cannot write {path}: it is a folder, not a file.")
        if not isdir(folder):
            raise InputError(f"Cannot write {path}: the folder {folder} does not exist.")
        if not all(os.access(name, os.W_OK) for name in (folder, target) if exists(name)):
            raise InputError(f"Cannot write {path}: permission denied.")
        if target in taken or any(_same_file(target, other) for other in taken):
            raise InputError(f"Cannot write {path}: this command already reads or writes it.")
        taken.add(target)


def _in_a_bag(path: Path) -> bool:
    return path.is_file() and path.with_name("metadata.yaml").is_file()


def _is_log_file(path: Path) -> bool:
    """Whether a file belongs to a bag, or to a folder of CSV files that is read as one log."""
    endings = (".mcap", ".db3", ".zstd", "-wal", "-shm", "metadata.yaml")
    return path.name.endswith(endings) or (path.suffix == ".csv" and not _in_a_bag(path))


def _same_file(first: str, second: str) -> bool:
    return exists(first) and exists(second) and samefile(first, second)
