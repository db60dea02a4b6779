"""Run the ``rampc`` command, in this process or as one of its own."""

import io
import json
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from typing import NamedTuple

from rampc_ros.cli.main import main


def _refuse(constant):
    raise AssertionError(f"{constant} is not JSON")


class Answer(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=_refuse)


def rampc(*words):
    out, err = io.StringIO(), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err):
        status = main([str(word) for word in words])
    return Answer(status, out.getvalue(), err.getvalue())


def start_rampc(*words, prelude="", **options):
    """Start ``python -m rampc_ros`` in a session of its own, after the Python in ``prelude``."""
    script = f"{prelude}\nimport runpy\nrunpy.run_module('rampc_ros', run_name='__main__')"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    command = [sys.executable, "-c", script, *map(str, words)]
    return subprocess.Popen(command, start_new_session=True, **{**pipes, **options})


def finish(process):
    try:
        out, err = process.communicate(timeout=300)
    finally:
        process.kill()
    return Answer(process.returncode, out, err)
