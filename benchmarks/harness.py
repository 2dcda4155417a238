"""Runs a measurement in another process or environment, and prints it beside its target."""

import json
import os
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent


def ratio(work, ours, peer, theirs, target):
    verdict = (
        "" if target is None else f"{target:>5}x {'met' if theirs / ours >= target else 'MISSED'}"
    )
    times = f"{1e3 * ours:>10.1f} ms  {peer:<14}{1e3 * theirs:>10.1f} ms"
    print(f"{work:<44}{times}{theirs / ours:>8.1f}x {verdict}", flush=True)


def share(work, ours, peer, theirs, most):
    """Print a time as a multiple of its baseline's, of which it may take at `most` so many."""
    verdict = (
        "" if most is None else f" at most {most:g} {'met' if ours <= most * theirs else 'MISSED'}"
    )
    times = f"{1e3 * ours:>10.1f} ms  {peer:<14}{1e3 * theirs:>10.1f} ms"
    print(f"{work:<44}{times}{ours / theirs:>8.2f} of it{verdict}", flush=True)


def limit(work, value, unit, most):
    verdict = "met" if value <= most else "MISSED"
    print(f"{work:<44}{value:>10.2f} {unit:<40} at most {most} {verdict}", flush=True)


def in_new_process(script, *arguments, python=sys.executable, **variables):
    command = [python, str(HERE / script), *map(str, arguments)]
    return json.loads(subprocess.check_output(command, env=os.environ | variables).splitlines()[-1])


def statsforecast_python():
    python = os.environ.get("STATSFORECAST_PYTHON")
    if python is None:
        python = HERE.parent / ".venv-statsforecast" / "bin" / "python"
        if not python.exists():
            subprocess.check_call([sys.executable, "-m", "venv", python.parents[1]])
        subprocess.check_call([python, "-m", "pip", "install", "-q", "statsforecast>=2.1"])
    return python
