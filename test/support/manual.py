"""Read the manual's pages, and do what their code blocks say.

A ``bash`` block is run line by line, a ``python`` block is executed, and a ``yaml`` block that
starts with a file's name is saved. An ``sh`` block needs a log, a robot or a ROS distribution, so
`follow` passes over it.
"""

import os
import re
import shlex
import shutil
from pathlib import Path

from support.command import finish, rampc, start_rampc
from support.ros import need_ros

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"


def text(page):
    return (DOCS / page).read_text(encoding="utf-8")


def blocks(page, language=r"\w+"):
    """Return the language and the content of each code block."""
    return re.findall(rf"^```({language})\n(.*?)^```", text(page), re.DOTALL | re.MULTILINE)


def section(page, title):
    """Return what stands under a heading, up to the next heading of any level."""
    return re.split(r"\n##+ ", re.split(rf"\n##+ {title}\n", text(page))[1])[0]


def quoted(passage):
    return re.findall(r"`([^`]+)`", passage)


def rows(passage):
    """Return the cells of each row of the tables in a passage, without their headers."""
    bodies = re.findall(r"^\|---.*\n((?:\|.*\n?)+)", passage, re.MULTILINE)
    lines = [line for body in bodies for line in body.splitlines()]
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines]


def run_line(line):
    """Run one ``rampc`` command in the present folder."""
    program, *words = shlex.split(line, comments=True)
    assert program == "rampc"
    if words[0] != "run":
        return rampc(*words)
    need_ros()
    return finish(start_rampc(*words, env={**os.environ, "PYTHONPATH": str(ROOT)}))


def follow(page):
    """Follow a page from top to bottom in the present folder. Return what its commands print."""
    names, said = {}, ""
    for language, code in blocks(page):
        if language == "python":
            exec(code, names)
        elif language == "yaml" and (name := re.match(r"# (\S+\.yaml)\n", code)):
            Path(name[1]).write_text(code, encoding="utf-8")
        elif language == "bash":
            for line in code.splitlines():
                if line.startswith("cp "):
                    _, source, target = line.split()
                    shutil.copy(ROOT / source, target)
                    continue
                answer = run_line(line)
                assert answer.status == ("exit status 1" in line), (line, answer.out, answer.err)
                said += answer.out
    return said
