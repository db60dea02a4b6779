"""Finds the files that are installed beside the Python package: msg/, launch/ and config/."""

from __future__ import annotations

from pathlib import Path

from rampc_ros.core.errors import MissingDependencyError


def share_file(relative: str) -> Path:
    """Return the path of a file or folder of the package's share folder, such as "msg/State.msg".

    The copy that belongs to the running code is chosen: the checkout's own, or else the one in
    the prefix that pip or colcon installed this code into. It needs no ROS and no sourced setup.
    """
    package = Path(__file__).resolve().parents[1]
    for folder in (
        package.parent,
        *(parent / "share" / package.name for parent in package.parents),
    ):
        if (folder / "package.xml").is_file() and (folder / relative).exists():
            return folder / relative
    raise MissingDependencyError(
        f"share/{package.name}/{relative} is missing from this installation. Install it again."
    )
