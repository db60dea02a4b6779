"""The user's problem file with the fitted numbers in it, and a comment on each."""

from __future__ import annotations

import io
import re
import textwrap
from collections.abc import Mapping
from pathlib import Path

from ruamel.yaml import YAML
from ruamel.yaml.comments import CommentedMap

from rampc_ros.core.text import printable
from rampc_ros.logs.fit.result import EVIDENCE, Fit, FittedDisturbance, outwards, unused_name
from rampc_ros.planners.storage import is_design_file
from rampc_ros.problem.types import Problem
from rampc_ros.problem.yaml_reader import MAX_BYTES, read_text

#: Starts each comment that a fit writes, so that the next fit can replace it.
MARK = "# fit:"
_SECTIONS = {"continuous": "derivatives", "discrete": "next_state", "implicit": "implicit"}


def source_text(problem: Problem, path: Path) -> str:
    """Return the YAML that ``problem`` was loaded from, or else YAML that says the same."""
    if path.suffix == ".json" or is_design_file(path):
        return _dumped(problem.document)
    return read_text(path, MAX_BYTES).replace("\xa0", " ").replace("\t", " ")


def fitted_text(source: str, fit: Fit) -> str:
    """Return ``source``, the YAML of the fit's problem, with what the fit found."""
    lines = (line.partition(MARK) for line in source.splitlines())
    kept = [
        start.rstrip() if mark else start for start, mark, _ in lines if start.strip() or not mark
    ]
    root, problem = _yaml().load("\n".join(kept) + "\n"), fit.problem
    root.fa.set_block_style()
    for section in ("states", "parameters", "disturbances"):
        if root.get(section):
            root[section].fa.set_block_style()
    if fit.sample_time != problem.sample_time:
        note = f"was {problem.sample_time:g}; the length that bounds the parameters best"
        _set(root, "sample_time", fit.sample_time, note)
    if fit.latency_changed:
        note = f"a delay of {fit.delay:.3g} s fits best" if fit.delay else "as it was given"
        latency = _flow({"min": fit.latency[0], "max": fit.latency[1]})
        _set(root, "latency", latency, note, after="sample_time")
    for prior in problem.parameters:
        found, section = fit.parameters[prior.name], root["parameters"]
        entry = {**section[prior.name], "min": found["min"], "max": found["max"]}
        if prior.drift:
            entry["drift"] = prior.drift * fit.sample_time / problem.sample_time
        note = "not excited" if prior.name in fit.unexcited else f"estimate {found['estimate']:.4g}"
        _update(section, prior.name, entry, f"{note}; the prior was {prior.min:g} to {prior.max:g}")
    for state in problem.measured:
        if state.name in fit.noise:
            entry = {**(root["states"][state.name] or {}), "noise": fit.noise[state.name]}
            note = f"noise was {state.noise:g}; it has a margin of {fit.margin:g}"
            _update(root["states"], state.name, entry, note, "noise")
    if fit.disturbances and not root.get("disturbances"):
        _set(root, "disturbances", CommentedMap(), after="parameters")
    for disturbance in fit.disturbances:
        _set_disturbance(root, fit, disturbance)
    return _heading(fit) + _dumped(root)


def with_lag(source: str, problem: Problem, lag: float) -> str:
    """Return a problem's YAML with an unmeasured state behind each input, which follows it.

    Args:
        lag: About the time constant, in seconds. The new parameters' priors lie widely round it.
    """
    root, taken = _yaml().load(source), set(re.findall(r"\w+", source))
    for section in ("states", "parameters", "derivatives"):
        root[section] = root.get(section) or CommentedMap()
        root[section].fa.set_block_style()
    for entry in problem.inputs:
        state, rate = (unused_name(f"{entry.name}_{end}", taken) for end in ("actual", "rate"))
        for texts in (root["derivatives"], root.get("definitions") or {}):
            for key, text in texts.items():
                texts[key] = re.sub(rf"(?<![\w.]){re.escape(entry.name)}\b", state, str(text))
        # The limits leave room for the tube, since the input keeps the state within its own.
        limits = {"min": entry.min - entry.half_width, "max": entry.max + entry.half_width}
        low, high = entry.initial or (entry.min, entry.max)
        hidden = {"weight": 0, "measured": False, "initial": {"min": low, "max": high}}
        root["states"][state] = _flow({**limits, **hidden})
        low, high = outwards(1 / (3 * lag), 3 / lag)
        root["parameters"][rate] = _flow({"min": low, "max": high, "unit": "1/s"})
        root["derivatives"][state] = f"{rate} * ({entry.name} - {state})"
    return _dumped(root)


def _set_disturbance(root: CommentedMap, fit: Fit, found: FittedDisturbance) -> None:
    section, problem = root["disturbances"], fit.problem
    entry: dict[str, object] = {**section.get(found.name, {}), "min": found.min, "max": found.max}
    note = f"the logs need ±{found.smallest:.3g}, times a margin of {fit.margin:g}"
    if found.logged:
        # A log shows the error of a measurement only. That of a forecast may well be larger.
        entry, row = dict(section[found.name]), list(problem.forecast_errors).index(found.name)
        if found.max > float(problem.forecast_error_function(0)[row]):
            growing = re.search(r"\bt\b", old := str(entry["forecast_error"]))
            entry["forecast_error"] = f"max({found.max:g}, {old})" if growing else found.max
        _update(section, found.name, entry, f"from its logged values, {note}")
        return
    if found.equation is None:
        _update(section, found.name, entry, note if found.smallest else "never acted in the logs")
        return
    unit = {"unit": found.unit} if found.unit else {}
    _set(section, found.name, _flow({**entry, **unit}), f"added; {note}")
    equations = root[_SECTIONS[problem.kind]]
    key = problem.states[found.equation].name if isinstance(equations, Mapping) else found.equation
    term = f"{found.name} * {found.factor}" if found.factor else found.name
    equations[key] = f"{str(equations[key]).rstrip()} + {term}"


def _heading(fit: Fit) -> str:
    sentences = [
        f"Fitted by 'rampc fit' to {', '.join(Path(log).name for log in fit.logs)}.",
        fit.use,
        *(f"NOT READY: {failure}" for failure in fit.failures),
        *(
            f"Left out {p.start:.2f} to {p.end:.2f} s of {Path(p.log).name}: {p.words}."
            for p in fit.left_out
            if p.name
        ),
        *fit.warnings,
        f"The parameters' bounds come from intervals of {fit.chosen.length:g} s, with a margin of "
        f"{fit.chosen.margin:g}. Data that were held out needed {fit.chosen.held_out:.3g}.",
        EVIDENCE,
    ]
    lines = (
        line for text in sentences for line in textwrap.wrap(printable(" ".join(text.split())), 92)
    )
    return "".join(f"{MARK} {line}\n" for line in lines)


def _update(
    section: CommentedMap, name: str, entry: dict[str, object], note: str, key: str = "max"
) -> None:
    """Change an entry in place to keep its comments, unless a YAML alias shares the entry."""
    old = section[name]
    if old is None or old.anchor.value or old.merge:
        _set(section, name, _flow(entry), note)
    elif old.fa.flow_style():
        old.update(entry)
        _set(section, name, old, note)
    else:
        old.update(entry)
        _set(old, key, entry[key], note)


def _set(parent: CommentedMap, key: str, value: object, note: str = "", after: str = "") -> None:
    """Set a value, and add a note to whatever comment follows it."""
    if key in parent or after not in parent:
        parent[key] = value
    else:
        parent.insert(list(parent).index(after) + 1, key, value)
    comment = parent.ca.items.get(key, [None] * 4)[2]
    if note and comment is not None:
        first, _, rest = comment.value.partition("\n")
        comment.value = f"{first}  {MARK} {note}\n{rest}".lstrip(" ")
    elif note:
        parent.yaml_add_eol_comment(f" {MARK} {note}".lstrip(), key, column=0)


def _flow(entry: Mapping[str, object]) -> CommentedMap:
    mapping = CommentedMap(entry)
    mapping.fa.set_flow_style()
    return mapping


def _yaml() -> YAML:
    yaml = YAML()
    yaml.preserve_quotes, yaml.width = True, 1_000_000
    yaml.indent(mapping=2, sequence=4, offset=2)
    return yaml


def _dumped(root: object) -> str:
    stream = io.StringIO()
    _yaml().dump(root, stream)
    return stream.getvalue()
