"""The trials notice when a term of the proof is left out, and pass on a portable build."""

import ctypes
import inspect
import textwrap
from functools import partial

import pytest
from support import reach_trials as trials
from support.body_trials import body_trial
from support.forecast_plants import forecast_trial, parked_trial
from support.reach_plants import PLANTS, plant, span

from rampc_ros.core import compiler
from rampc_ros.reachability import library
from rampc_ros.reachability.observer import StateObserver
from rampc_ros.reachability.policy import Ending
from rampc_ros.reachability.running import RunningPolicy

_SURE = {"a": span(1, 1 + 1e-9)}
_DECAY = plant({"x": 0}, ["u"], _SURE, {}, ["u - 5 * a * x"])
_PUSHED = plant({"x": 0, "v": 0}, ["u"], _SURE, {"d": span(-1, 1)}, ["v", "a * u + d"])
_SQUARE = plant({"x": 0}, ["u"], _SURE, {}, ["a * u + 3 * x**2"])
_LATE = plant({"x": 0}, ["u"], _SURE, {}, ["a * u"], latency=span(0, 0.1))
_TURN = plant({"x": 0, "y": 0}, ["u"], _SURE, {}, ["y + a * u", "-x"])
_SWITCHED = plant(
    {"x": 0, "v": 0, "y": 0}, ["u"], _SURE, {}, ["v + sign(y)", "a * u + sign(y)", "10"]
)
_RAMP = plant({"x": 0}, ["u"], _SURE, {}, ["a * u"], ramps=True)
_STEEP = plant({"x": 0}, ["u"], _SURE, {}, ["a * u + 20 * x**3"])
_HALF = {"latency": span(0.05, 0.05)}
_UNSURE = plant({"x": 0, "v": 0}, ["u"], {"a": span(-1, 1)}, {}, ["a", "u"], **_HALF)
_PAIR = {"x": 0, "v": 0}, ["u"], _SURE, {}, ["a * u", "0"]
_LATE_PAIR = plant(*_PAIR, latency=span(0.11, 0.19))
_LATE_RAMP = plant(*_PAIR, latency=span(0.09, 0.09), ramps=True)
_LONG_LATE = plant(*_PAIR, latency=span(0.2, 0.2))
_FLIPS = plant({"x": 0, "v": 0}, ["u"], _SURE, {}, ["x + v", "u - 1.2 * a * v"], kind="next_state")
_BOOM = [(0.5, 0), (0.6, 0.01), (0.6, -0.01)]
_GUSTY = plant({"x": 0, "v": 0}, ["u"], _SURE, {"d": span(-1, 1)}, ["v", "a * u + d"], **_HALF)


def expression(text):
    return partial(trials.expression_trial, text)


def pair(first, second):
    return partial(trials.pair_trial, first, second)


def step(document, size, correlated=False):
    return lambda seed: trials.step_trial(document, seed, size, correlated)


def reading(document):
    return partial(trials.reading_trial, document)


def policy(name, samples=12):
    return partial(trials.policy_trial, name, samples=samples)


def body(kind, command, **options):
    return partial(body_trial, kind=kind, command=command, **options)


#: A term of the C text, the trial that must notice, and the mutant's value if that is not zero.
MUTANTS = {
    "corner's bend": ("body->radius * turn * turn / 2", body("sliding", (0, 5), footprint=_BOOM)),
    "corner's lever": ("lever * off", body("sliding", (0, 2))),
    "uncertain pose": ("total(spread)", body("sliding", (1, 0), start=(0.02, 0.02, 0))),
    "uncertain heading": ("lever * AT(rows[2], i)", body("sliding", (0, 0), start=(0, 0, 0.1))),
    "position's box": ("fabs(nx) * box[0]", body("sliding", (2, 0), slip=0.3)),
    "heading's box": ("fabs(lever) * box[2]", body("sliding", (0, 1), slip=0.5)),
    "body's disturbance": ("end * work->steady[i]", body("sliding", (2, 0), slip=0.3)),
    "coasting body": ("moves[pose_state(work->model, axis)]", body("lagging", (2, 0))),
    "corner of two half-planes": (
        "2 * cosine * own * its",
        body("sliding", (1, 0), footprint=None, clearance=0.3),
    ),
    "clearance": ("body->clearance + (k", body("sliding", (1, 0), clearance=0.1)),
    "round test's radius": ("body->radius) continue", body("sliding", (1, 0))),
    "shift by distance": ("body->drift[0]", body("sliding", (2, 0), drift=(0.1, 0, 0, 0))),
    "shift by angle": ("body->drift[1]", body("sliding", (0, 1), drift=(0, 0.1, 0, 0))),
    "turn by distance": ("body->drift[2]", body("sliding", (2, 0), drift=(0, 0, 0.2, 0))),
    "turn by angle": ("body->drift[3]", body("sliding", (0, 1), drift=(0, 0, 0, 0.3))),
    "turned way": (
        "turn * travel[0]",
        body("sliding", (2, 0), footprint=None, drift=(0, 0, 0.2, 0)),
    ),
    "turned corner": ("turn * body->radius", body("sliding", (0, 1), drift=(0, 0, 0, 0.3))),
    "uncounted travel": (
        "body->uncounted",
        body("sliding", (0, 0), noise=0.02, drift=(0.1, 0, 0, 0)),
        "(double[2]){0}",
    ),
    "product": ("both * (together * together + apart * apart) / 8", expression("x * y")),
    "errors of factors": ("a->range * rest_b", expression("x * sign(y)")),
    "band": ("(band.above - band.below) / 2", expression("sin(x)")),
    "tangent": ("tilt * (b - t)", expression("exp(3 * x)")),
    "argument's error": ("scale * a->error", expression("exp(x * y)")),
    "atan2": ("bend;", expression("atan2(x, 1 + y)")),
    "discrete remainder": ("next->error + amplified", expression("x**2")),
    "remainder": ("rate->error + amplified", step(_SQUARE, 0.1)),
    "tail": ("2 * ratio * work->band[i]", step(_DECAY, 0)),
    "variation": ("variations[k < 4 ? k : 4]", step(_PUSHED, 0)),
    "jitter": ("fabs(set->centre[a] - set->centre[b]) / 2", step(_LATE, 0)),
    "merged length": ("set->growth[g] * fabs(a)", step(_TURN, 0.1)),
    "between samples": ("excess * excess / (16 * curve)", policy("spring")),
    "reach": ("sqrt(square) + distance_to_line", policy("wheels")),
    "noise": ("policy->noise[i] : 0", policy("slider")),
    "observer's noise": ("gains[a * rows + i] * work->reading_error[i]", policy("encoder")),
    "drift": ("model->drift[j], reach", policy("drift")),
    "coasting": ("work->coasting[i * count + k] * integral[k]", policy("lag", 40)),
    "forecast's row": ("sample * model->disturbances", partial(forecast_trial, "discrete")),
    "forecast's end": ("start->forecast);", partial(forecast_trial, "discrete")),
    "drift at rest": ("drifts == 0", parked_trial),
    "moved cycle": ("sign * centre[i]", trials.stored_cycle_trial),
    "ball": ("sqrt(total(square))", trials.linear_trial),
    "rests in the ball": ("set->growth[g] * (row_of(set, i)[g]", trials.linear_trial),
    "ball's weight": (
        "ball_weight;\n  for (int j = 0; j < length; j += LANES)",
        trials.linear_trial,
    ),
    "return to the cycle": ("inner[i * rows + k];", trials.linear_trial),
    "time before the lag": (
        "lag)) != ENDED) return outcome;\n  }",
        partial(trials.linear_trial, limit=0.1),
    ),
    "later lap": (
        "cycle->high[q]);\n  *work->reach",
        partial(trials.linear_trial, limit=0.1),
    ),
    "lag of a stored cycle": (
        "*known.lag);\n      return",
        partial(trials.linear_trial, limit=0.1, stored=True),
    ),
    "moved later lap": ("-1, centre, later.low", partial(trials.stored_cycle_trial, margin=1e6)),
    "frozen range": ("work->frozen_radius[i];", policy("charger", 60)),
    "forgotten parameter": ("*entry : slope * drift", policy("drift", 60)),
    "signed square": ("a * fabs(a)", expression("a * (1 + abs(x)) * x")),
    "shared remainder": ("form->error;\n  form->spread", pair("sin(3 * x)", "y - sin(3 * x)")),
    "shared remainder in time": ("shared_effect(work, i)", step(_SWITCHED, 0, True)),
    "first cross": ("by_a * AT(b->line, k)", pair("a * sin(x)", "x * b")),
    "second cross": ("by_b * AT(s->line, k)", pair("a * x", "(x + y) * sin(b)")),
    "crosses of terms": ("weight * AT(term->cross, k)", pair("a * x", "x * b")),
    "bound of a cross": ("in_a * b->range", pair("exp(a * sin(x))", "y")),
    "bound of the other": ("in_b * s->range", pair("exp(a * x)", "y")),
    "cross in an argument": ("form->crossing;", pair("exp(a * x)", "y")),
    "cross in a factor": ("a->crossing, rest_b", pair("a * x * sign(y)", "y")),
    "shared cross": ("half * lead_range", pair("a * x", "a * y")),
    "unshared cross": ("half * unshared", pair("a * x", "a * y")),
    "moved constraints": (
        "note_box_constraints(work, model->symmetric)",
        trials.stored_cycle_trial,
        "ENDED",
    ),
    "any band": ("work->steady[i] + work->curve[i] < work->band[i]", step(_STEEP, 0.1), "1"),
    "prior at the ending": ("model->drift[j] > 0)\n      change", trials.slow_drift_trial),
    "overshoot": (
        "greater(slope->high, -2 - slope->low)",
        partial(trials.plant_trial, _FLIPS, Ending.COAST, samples=12),
        "slope->high",
    ),
    "ramp": ("mean / 2 * size", step(_RAMP, 0)),
    "late disturbance": ("fabs(rate->line[v]) * domain->box[v];", reading(_GUSTY)),
    "late parameter": ("by_parameters / 2", reading(_UNSURE)),
    "late slope": ("time / 2 * line[first_parameter + j]", reading(_UNSURE)),
    "late input": ("fabs(rate->line[v]) * missed[v - n]", reading(_LATE_PAIR)),
    "late ramp": ("s->ramp * gap_between", reading(_LATE_RAMP)),
    "late first commands": ("unknown + round_off", partial(reading(_LONG_LATE), size=0.5)),
    "late mean": ("time * amplified(work, i, to_mean)", reading(_GUSTY)),
}


def mutated(folder):
    """Copy the C files, with each term changed while the variable `mutant` is its number."""
    texts = {file.name: file.read_text() for file in library.FOLDER.glob("*.h")}
    for number, (term, _, *value) in enumerate(MUTANTS.values(), 1):
        (name,) = (name for name, text in texts.items() for _ in range(text.count(term)))
        changed = (
            f"(mutant == {number} ? {value[0]} : {term})"
            if value
            else f"(mutant != {number}) * {term}"
        )
        texts[name] = texts[name].replace(term, changed)
    for name, text in texts.items():
        (folder / name).write_text(text)
    return "int mutant;\n" + compiler.include(folder / "verifier.h")


@pytest.fixture(scope="module")
def mutant(tmp_path_factory):
    """Put a build without vector flags in the verifier's place, and return its switch."""
    text = mutated(tmp_path_factory.mktemp("mutants"))
    path = str(compiler.shared_library("mutants", [text], ["-O0"]))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(library, "build", lambda _: path)
        library.verifier_library.cache_clear()
        yield ctypes.c_int.in_dll(ctypes.CDLL(path), "mutant")
    library.verifier_library.cache_clear()


def is_noticed(trial, seed):
    return (trial(seed) or 0) > trials.TOLERANCE


@pytest.mark.filterwarnings("ignore:overflow")
@pytest.mark.parametrize("name", MUTANTS)
def test_a_missing_term_is_noticed(mutant, name):
    mutant.value, trial = 1 + list(MUTANTS).index(name), MUTANTS[name][1]
    seed = next((seed for seed in range(40) if is_noticed(trial, seed)), None)
    assert seed is not None
    mutant.value = 0
    assert not is_noticed(trial, seed)


#: A method, a piece of its text, what the mutant has in its place, and the trial that must notice.
PYTHON_MUTANTS = {
    "observer's drift": (
        StateObserver,
        "_expected",
        "expected is not None and",
        "False and",
        trials.observer_trial,
    ),
    "too late": (RunningPolicy, "shift", "delay <= policy.lateness", "True", trials.too_late_trial),
}


@pytest.mark.parametrize("name", PYTHON_MUTANTS)
def test_a_missing_check_is_noticed(name, monkeypatch):
    owner, method, term, changed, trial = PYTHON_MUTANTS[name]
    assert not any(is_noticed(trial, seed) for seed in range(10))
    text, scope = textwrap.dedent(inspect.getsource(getattr(owner, method))), {}
    assert text.count(term) == 1
    exec(text.replace(term, changed), vars(inspect.getmodule(owner)), scope)
    monkeypatch.setattr(owner, method, scope[method])
    assert any(is_noticed(trial, seed) for seed in range(10))


@pytest.mark.parametrize("name", PLANTS)
def test_the_portable_build_is_sound(mutant, name):
    mutant.value = 0
    results = (trials.policy_trial(name, seed, samples=20) for seed in range(5))
    assert next(result for result in results if result is not None) <= trials.TOLERANCE
