"""The keys, choices and size limits of a problem file."""

from typing import Literal

KEYS = (
    "name",
    "sample_time",
    "horizon",
    "states",
    "inputs",
    "parameters",
    "disturbances",
    "constants",
    "definitions",
    "next_state",
    "derivatives",
    "implicit",
    "constraints",
    "cost",
    "outputs",
    "obstacles",
    "setpoint",
    "reference",
    "latency",
    "plan_ahead",
    "design",
    "estimator",
    "solver",
    "simulation",
)

VARIABLE_KEYS = {
    "states": ("min", "max", "weight", "unit", "noise", "angle", "measured", "initial"),
    "inputs": (
        "min",
        "max",
        "weight",
        "unit",
        "safe",
        "initial",
        "max_rate",
        "ramps",
        "rate_weight",
    ),
    "parameters": ("min", "max", "unit", "drift", "pinned"),
    "disturbances": ("min", "max", "unit", "forecast_error"),
}

NAMING_SECTIONS = (*VARIABLE_KEYS, "constants", "definitions", "outputs")

Kind = Literal["discrete", "continuous", "implicit"]
# The kind of model that each section of equations gives.
KINDS: dict[str, Kind] = {
    "next_state": "discrete",
    "derivatives": "continuous",
    "implicit": "implicit",
}

OUTPUT_KEYS = ("value", "weight", "unit")
RANGE_KEYS = ("min", "max")
SEEN_SPACE_KEYS = ("thinnest", "start_margin", "drift", "resolution", "range")
DRIFT_KEYS = ("m_per_m", "m_per_rad", "rad_per_m", "rad_per_rad")
LIDAR_KEYS = ("beams", "view", "range", "noise", "mount", "empty_range")
#: The most cells along a side of the map of seen space, and the most beams in one scan.
MAX_MAP_SIDE, MAX_BEAMS = 2048, 20_000

SECTION_KEYS = {
    "obstacles": ("position", "clearance", "heading", "footprint", "seen_space"),
    "design": ("tube", "terminal", "feedback", "rho"),
    "estimator": ("set", "window"),
    "solver": ("mode",),
    "simulation": (
        "steps",
        "initial_state",
        "true_parameters",
        "setpoint_changes",
        "parameter_changes",
        "true_disturbances",
        "forecasts",
        "forecast_points",
        "obstacles",
        "walls",
        "lidar",
        "path",
        "speed",
    ),
}

# The module of each kind of tube. planners/design.py's ``TubeKind`` says what it exports.
TUBE_MODULES = {
    "ellipsoid": "rampc_ros.planners.ellipsoid.synthesis",
    "zonotope": "rampc_ros.planners.zonotope.synthesis",
    "none": "rampc_ros.planners.zonotope.synthesis",
}
ELLIPSOID_VARIANTS = ("vertex", "norm", "sum", "free", "lipschitz")

# The first choice of each is its default.
CHOICES = {
    "tube": ("auto", *TUBE_MODULES, *ELLIPSOID_VARIANTS),
    "terminal": ("auto", "fixed", "tracking", "local", "invariant"),
    "feedback": ("auto", "constant", "scheduled"),
    "set": ("auto", "box", "hypercube", "ball", "none"),
    "mode": ("fast", "converged"),
}

MAX_BYTES = 1_000_000
MAX_NESTING = 16
MAX_ENTRIES = {"states": 50, "inputs": 20, "parameters": 30, "disturbances": 200, "outputs": 50}
MAX_COMMANDS_IN_FLIGHT = 20
MAX_HORIZON = 1000
MAX_WINDOW = 1_000_000
MAX_STEPS = 10_000_000
MAX_VERTEX_PARAMETERS = 8


def too_many(section: str) -> str:
    """Word the refusal of a section that is longer than ``MAX_ENTRIES`` allows."""
    return f"has too many entries: the limit is {MAX_ENTRIES[section]} {section}."
