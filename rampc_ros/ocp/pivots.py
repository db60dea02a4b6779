"""Keep fatrop out of an endless loop.

fatrop regularises its linear system until every pivot passes a test, with no limit on the tries.
From version 1.1.8 that test also fails at a condition number of 1e6, which regularising does not
always lower, so a solve may never return. CasADi does not pass on the option that sets the test,
so it is written into the generated code.
"""

from __future__ import annotations

from pathlib import Path

import casadi as ca

_AFTER = 'fatrop_ocp_c_set_option_double(d->solver, "mu_init"'
_SETTING = 'fatrop_ocp_c_set_option_double(d->solver, "linsol_pivot_tol", 0.0);\n'


def has_relative_test() -> bool:
    """Tell whether the installed fatrop is unsafe to run with its defaults."""
    header = Path(ca.__file__).parent / "include/fatrop/ocp/aug_system_solver.hpp"
    return header.is_file() and b"set_pivot_tol" in header.read_bytes()


def with_sign_test(source: str) -> str:
    """Return generated C in which fatrop asks only that each pivot be positive."""
    if "fatrop_ocp_c_solve" not in source or not has_relative_test():
        return source
    if _AFTER not in source:
        raise RuntimeError(f"CasADi {ca.__version__} generates a call to fatrop of an unknown form")
    return source.replace(_AFTER, _SETTING + _AFTER)
