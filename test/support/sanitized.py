"""A pytest plugin that builds the verifier and the estimator's C with the sanitizers."""

from rampc_ros.core import compiler
from rampc_ros.reachability import library

FLAGS = ["-O0", "-g", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]

library.build = lambda file, *optimisation: str(
    compiler.shared_library("sanitized", [compiler.include(file)], FLAGS)
)
