"""Runs PETSc's own sensitivity tutorials, unmodified, with our types and with a built-in one at a short step."""
import math
import re
import struct
import sys
from pathlib import Path

import support

sys.path.append(str(support.SOURCE / "tests" / "ts"))
from petsc_tutorials import build, check_installation  # noqa: E402

NUMBER = re.compile(r"(?:^| |gradient=)(-?\d+\.?\d*(?:e[-+]\d+)?)(?= *$| +-?\d)", re.MULTILINE)
GRAY_SCOTT = "advection-diffusion-reaction/{}.c advection-diffusion-reaction/reaction_diffusion.c"
NEWTON = "-pc_type lu -snes_rtol 1e-14 -snes_atol 1e-30 -snes_stol 1e-15"


def ours(name, tolerance=1e-7):
    return f"-dll_append {support.LIBRARY} -ts_type {name} -ts_rtol {tolerance} -ts_atol {tolerance}"


def run(sources, options, ranks=1):
    check_installation()
    return support.succeed([*support.on_ranks(ranks, build(sources)), *options.split()])


def printed(sources, after=""):
    """The numbers that a tutorial prints after the given words."""
    def gradient(options):
        return [float(word) for word in NUMBER.findall(run(sources, options).split(after, 1)[1])]
    return gradient


def saved(sources, ranks=1):
    """The first lambda, in the natural ordering."""
    def gradient(options):
        run(sources, options + " -ts_adjoint_view_solution binary:lambda.bin", ranks)
        data = Path("lambda.bin").read_bytes()[8:]
        return struct.unpack(f">{len(data) // 8}d", data)
    return gradient


def compare(label, gradient, options, reference, types, entrywise=True, limit=1e-4, tolerance=1e-7):
    expected = gradient(f"{options} {reference}")
    for name in types:
        found = gradient(f"{options} {ours(name, tolerance)}")
        assert found and len(found) == len(expected), (label, name, found, expected)
        error = (max(abs(x - y) / abs(y) for x, y in zip(found, expected)) if entrywise
                 else math.dist(found, expected) / math.hypot(*expected))
        print(f"{label} {options} {name}: {len(found)} numbers, error {error:.1e}", flush=True)
        assert error <= limit, (found[:10], expected[:10])


def optimise(sources, options):
    """The cost at each iteration, and the output."""
    output = run(sources, options + " -tao_monitor -tao_converged_reason")
    return [float(word) for word in re.findall(r"Function value:? +(\S+?),", output)], output


def first_gradient(sources):
    def gradient(options):
        output = run(sources, f"{options} -tao_max_it 1 -tao_view_gradient")
        return [float(word) for word in re.findall(r"^-?\d\S*$", output.split("Vec Object")[1], re.MULTILINE)]
    return gradient
