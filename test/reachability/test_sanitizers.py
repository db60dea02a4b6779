"""The verifier's tests, on builds that stop at a bad access to memory or undefined behaviour."""

import os
import subprocess
import sys
from pathlib import Path

#: The mutants bring their own build. The other tests left out spend their time in the judge.
LEFT_OUT = "mutants missing_term sanitizers moved_to random wide_prior largest far_past"
#: The estimator runs the same C for every plant, so three of them stand for all.
ESTIMATED = "not no_slab or drifting or determinant or wheels-True"
TESTS = f"not ({' or '.join(LEFT_OUT.split())}) and ({ESTIMATED})"


def runtime(name):
    return subprocess.check_output(["cc", f"-print-file-name=lib{name}.so"], text=True).strip()


def test_the_verifier_is_clean_under_the_address_and_undefined_behaviour_sanitizers():
    folder = Path(__file__).parent
    environment = os.environ | {
        "LD_PRELOAD": " ".join(map(runtime, ["asan", "ubsan", "stdc++"])),
        "ASAN_OPTIONS": "detect_leaks=0:malloc_context_size=0:quarantine_size_mb=8",
        "PYTHONPATH": os.pathsep.join([str(folder.parent), *sys.path]),
    }
    options = ["-p", "support.sanitized", "-xq", "--capture=sys", "-k", TESTS]
    command = [sys.executable, "-m", "pytest", *options, str(folder)]
    result = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout[-2000:] + result.stderr[-4000:]
