"""Robust adaptive model predictive control for ROS 2.

The names below load on first use, so that importing the package is quick and needs no ROS.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from rampc_ros.core.errors import (
    CertificateError,
    DesignError,
    InputError,
    MissingDependencyError,
    ProblemError,
    RampcError,
)

if TYPE_CHECKING:
    from rampc_ros.control.adaptive import AdaptiveController
    from rampc_ros.control.step import Status, Step
    from rampc_ros.control.task import TaskState
    from rampc_ros.core.reasons import Reason
    from rampc_ros.costs.targets import Targets
    from rampc_ros.estimation.bounds import Bounds
    from rampc_ros.estimation.estimator import Estimator
    from rampc_ros.planners.design import Design
    from rampc_ros.planners.storage import load_design
    from rampc_ros.planners.synthesis import synthesize
    from rampc_ros.problem.loader import load_problem
    from rampc_ros.problem.types import Problem
    from rampc_ros.report.run import write_run_report
    from rampc_ros.simulation.audit import audit
    from rampc_ros.simulation.campaign import run_campaign
    from rampc_ros.simulation.loop import simulate
    from rampc_ros.simulation.plant import Plant

__version__ = "0.3.0"

__all__ = [
    "AdaptiveController",
    "Bounds",
    "CertificateError",
    "Design",
    "DesignError",
    "Estimator",
    "InputError",
    "MissingDependencyError",
    "Plant",
    "Problem",
    "ProblemError",
    "RampcError",
    "Reason",
    "Status",
    "Step",
    "Targets",
    "TaskState",
    "audit",
    "load_design",
    "load_problem",
    "run_campaign",
    "simulate",
    "synthesize",
    "write_run_report",
]

_MODULES = {
    "AdaptiveController": "control.adaptive",
    "Bounds": "estimation.bounds",
    "Design": "planners.design",
    "Estimator": "estimation.estimator",
    "Plant": "simulation.plant",
    "Problem": "problem.types",
    "Reason": "core.reasons",
    "Status": "control.step",
    "Step": "control.step",
    "Targets": "costs.targets",
    "TaskState": "control.task",
    "audit": "simulation.audit",
    "load_design": "planners.storage",
    "load_problem": "problem.loader",
    "run_campaign": "simulation.campaign",
    "simulate": "simulation.loop",
    "synthesize": "planners.synthesis",
    "write_run_report": "report.run",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    try:
        return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
    except ModuleNotFoundError as error:
        package = (error.name or "").split(".")[0]
        if package in ("", __name__):
            raise
        package = {"ruamel": "ruamel.yaml"}.get(package, package)
        raise MissingDependencyError(
            f"{package} is not installed. Run: python3 -m pip install {package}"
        ) from None


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
