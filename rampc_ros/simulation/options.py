"""The choices of a simulated run, apart from anything that is slow to import."""

DISTURBANCES = ("uniform", "extreme", "adversarial", "none")
MAX_RUNS = 100_000
BEYOND_BOUNDS = "The disturbances exceed their declared bounds, so no guarantee applies."
