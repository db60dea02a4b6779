"""A problem's sampled model, from the cache or derived anew."""

from __future__ import annotations

from rampc_ros.core import cache
from rampc_ros.core.errors import ProblemError
from rampc_ros.core.files import source_hash
from rampc_ros.model.types import ErrorTerm, SampledModel
from rampc_ros.problem.types import Problem

__all__ = ["ErrorTerm", "SampledModel", "sampled_model"]


def sampled_model(problem: Problem, *, use_cache: bool = True) -> SampledModel:
    """Return the plant from sample to sample, with bounds on everything that it leaves out.

    Without ``use_cache``, the cache is neither read nor written.

    Raises:
        ProblemError: for an implicit model, for anything in ``problem.beyond_sampled_model``, and
            for a model that is undefined or too fast somewhere in its limits.
    """
    if problem.kind == "implicit":
        raise ProblemError(
            "An 'implicit' model has no explicit next state, so it can only be estimated. "
            "Write it with 'next_state' or 'derivatives' to control it.",
            code="unsupported",
        )
    if problem.beyond_sampled_model:
        raise ProblemError(
            f"{problem.beyond_sampled_model[0]}\n"
            "The paper's sampled model cannot describe that. 'design: {tube: zonotope}' can.",
            code="unsupported",
        )
    design = problem.design
    options = {
        "for_control": problem.horizon is not None,
        # The paper's tubes and terminal sets need an exact equilibrium, which a shift would move.
        "may_shift": design.terminal in ("auto", "tracking")
        and design.tube in ("auto", "ellipsoid", "sum", "free"),
    }
    if not use_cache:
        return _derive(problem, options)
    key = [problem.model_hash, options, source_hash("model", "problem")]
    numbers = cache.load_json("models", key)
    if numbers is not None:
        return SampledModel.from_json(problem, numbers)
    model = _derive(problem, options)
    cache.store_json("models", key, model.to_json())
    return model


def _derive(problem: Problem, options: dict[str, bool]) -> SampledModel:
    # Imported here because it brings in SciPy, which a warm start does without.
    from rampc_ros.model.derivation import derive

    return derive(problem, **options)
