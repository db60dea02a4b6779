"""Compile the verifier, and pass arrays to C."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import _cffi_backend
import numpy as np
from cffi import FFI

from rampc_ros.core import compiler

FOLDER = Path(__file__).parent
#: The relative allowance for round-off, as in ``functions.h``.
ROUND_OFF = 2.0**-36

#: A C struct, pointer or library, whose fields only cffi knows.
Native = Any


def declared(folder: Path, name: str = "interface.h") -> FFI:
    """Return the types and functions that a file of a folder declares."""
    interface = FFI()
    interface.cdef(re.sub("(?m)^#.*", "", (folder / name).read_text(encoding="utf-8")))
    return interface


ffi = declared(FOLDER)
_DOUBLES = ffi.typeof("double[]")
# A tick passes about 80 arrays. cffi's compiled interface takes each in half the time.
_from_buffer = _cffi_backend.FFI().from_buffer


def build(file: Path, level: str = "-O2") -> str:
    """Return the path of a library made of one C file, for this machine's vector unit."""
    flags = (level, "-ffp-contract=fast", *compiler.vector_flags())
    return str(compiler.shared_library("vectorised", [compiler.include(file)], flags))


@cache
def verifier_library() -> Native:
    """Return the compiled verifier. It is the same for every plant."""
    return ffi.dlopen(build(FOLDER / "verifier.h"))


def doubles(array: np.ndarray) -> Native:
    """Return a pointer to a contiguous array of floats, which must outlive its use."""
    assert array.dtype.char == "d"
    return _from_buffer(_DOUBLES, array)


class Memory:
    """Copies values into arrays for C, and keeps them alive as long as it lives itself."""

    def __init__(self) -> None:
        self._kept: list[Native] = []

    def array(self, kind: str, values: Sequence[Any] | np.ndarray) -> Native:
        """Return a C array of the type ``kind``, such as ``double``."""
        listed = values.ravel().tolist() if isinstance(values, np.ndarray) else list(values)
        self._kept.append(ffi.new(f"{kind}[]", listed or 1))
        return self._kept[-1]
