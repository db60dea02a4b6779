import ctypes
import logging
import math
import platform

import casadi as ca
import pytest

from rampc_ros import MissingDependencyError
from rampc_ros.core import cache, compiler
from rampc_ros.core.buffers import BufferedFunction

ANSWER = "int answer(void) { return ANSWER; }"


@pytest.fixture(autouse=True)
def root(tmp_path, monkeypatch):
    monkeypatch.setenv("RAMPC_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def answer(number):
    return ctypes.CDLL(compiler.shared_library("answer", [ANSWER], [f"-DANSWER={number}"])).answer()


def test_a_damaged_or_misplaced_entry_counts_as_missing(root):
    cache.store_json("numbers", "other", [2])
    (other,) = root.rglob("*.json")
    cache.store_json("numbers", "key", [1, math.inf])
    (path,) = set(root.rglob("*.json")) - {other}
    assert cache.load_json("numbers", "key") == [1, math.inf]
    whole = path.read_bytes()
    for damaged in (b"", whole[:-1], whole.replace(b"[1", b"[3"), other.read_bytes()):
        path.write_bytes(damaged)
        assert cache.load_json("numbers", "key") is None


def test_another_architecture_does_not_get_an_entry(monkeypatch):
    cache.store_json("numbers", "key", 1)
    monkeypatch.setattr(platform, "machine", lambda: "other")
    assert cache.load_json("numbers", "key") is None


def test_a_cache_that_cannot_be_written_is_still_read_and_says_so_once(root, caplog):
    cache.store_json("warm", "key", 1)
    # A file in place of the folder stops writing for every user, which permissions do not.
    (root / "cold").touch()
    with caplog.at_level(logging.WARNING):
        cache.store_json("cold", "a", 2)
        cache.store_json("cold", "b", 3)
    assert [cache.load_json(*entry) for entry in [("warm", "key"), ("cold", "a")]] == [1, 2]
    assert ["RAMPC_CACHE" in record.message for record in caplog.records] == [True]


def test_a_library_is_cached_by_its_flags_and_the_processor(monkeypatch):
    assert (answer(1), answer(2)) == (1, 2)
    monkeypatch.setenv("PATH", "")
    assert answer(1) == 1
    other = () if compiler.vector_flags() else ("-mavx2", "-mfma")
    monkeypatch.setattr(compiler, "vector_flags", lambda: other)
    with pytest.raises(MissingDependencyError, match="Install gcc"):
        answer(1)


def test_each_compiler_has_its_own_libraries(monkeypatch):
    for number in (1, 2):
        monkeypatch.setenv("CC", f"cc -DANSWER={number}")
        assert ctypes.CDLL(compiler.shared_library("answer", [ANSWER])).answer() == number


@pytest.mark.parametrize(
    ("command", "flags", "optimised"), [("cc", [], 1), ("cc -O0", [], 0), ("cc -O0", ["-O1"], 1)]
)
def test_a_level_in_cc_replaces_only_the_default(command, flags, optimised, monkeypatch):
    source = "int optimised = 0\n#ifdef __OPTIMIZE__\n+ 1\n#endif\n;"
    monkeypatch.setenv("CC", command)
    library = ctypes.CDLL(compiler.shared_library("level", [source], flags))
    assert ctypes.c_int.in_dll(library, "optimised").value == optimised


@pytest.mark.parametrize("flag", ["-ffast-math", "-Ofast", "-ffinite-math-only"])
def test_fast_math_is_undone_or_refused(flag, monkeypatch, tmp_path):
    source = "int is_nan(double a) { return a != a; }"
    monkeypatch.setenv("CC", f"cc {flag}")
    assert ctypes.CDLL(compiler.shared_library("nan", [source])).is_nan(ctypes.c_double(math.nan))
    # Loading it has not made the process flush tiny numbers to zero.
    assert math.ulp(0.0) * float("2") > 0
    (wrapper := tmp_path / "wrapper").write_text('#!/bin/sh\nexec cc "$@" -ffinite-math-only\n')
    wrapper.chmod(0o755)
    monkeypatch.setenv("CC", str(wrapper))
    with pytest.raises(MissingDependencyError, match="IEEE 754"):
        compiler.shared_library("nan", [source])


def test_a_library_is_cached_by_all_that_it_includes(tmp_path):
    (tmp_path / "outer.h").write_text(f'#include "inner.h"\n{ANSWER}')
    for number in (1, 2):
        (tmp_path / "inner.h").write_text(f"#define ANSWER {number}")
        library = compiler.shared_library("answer", [compiler.include(tmp_path / "outer.h")])
        assert ctypes.CDLL(library).answer() == number


def test_the_vector_flags_give_code_that_runs_here():
    source = "double fused(double a) { return __builtin_fma(a, a, 1); }"
    fused = ctypes.CDLL(compiler.shared_library("fused", [source], compiler.vector_flags())).fused
    fused.restype = ctypes.c_double
    assert fused(ctypes.c_double(3)) == 10


def test_a_compiler_error_is_quoted():
    with pytest.raises(MissingDependencyError, match="ANSWER"):
        compiler.shared_library("broken", [ANSWER])


def test_a_buffered_function_takes_empty_arguments_and_returns_copies():
    x, nothing = ca.SX.sym("x", 2), ca.SX.sym("nothing", 0)
    function = BufferedFunction(ca.Function("f", [x, nothing], [2 * x, ca.sum1(x)]))
    first = function([1, 2], [])
    assert function([3, 4], []).tolist() == [6, 8]
    assert (first.tolist(), function.results[1].tolist()) == ([2, 4], [7])
