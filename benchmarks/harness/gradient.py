"""A solve with its adjoint at a gradient error of 1e-4: himexp against PETSc's adjoints, and against a solve alone."""
import argparse
import math
import os
import struct
import time
from dataclasses import dataclass
from pathlib import Path

from .programs import Build
from .tables import markdown_table, write_report

PROGRAM = "benchmarks/problems/gradient"
REPEATS = 3
TARGET = 1e-4
# The errors fall a little more slowly than the order says, so a run aims below the target
AIM = 0.8
MOST_RUNS = 4
# A rival is not run at a setting that should take this many times as long as the fastest one so far
HOPELESS = 1.5

# The first solution moves throughout. The second settles, and only the adjoint needs short steps at the end.
CASES = {"oscillation": "-parameters 0.1,0.5,100,5 -ts_max_time 0.6",
         "settling pattern": "-parameters 0.1,0.9,1000,10 -ts_max_time 0.1"}


@dataclass(frozen=True)
class Method:
    name: str
    options: str  # {x} is the step or the tolerance
    first: dict[str, float]  # the first x to try, for each case
    order: float  # of the error in x
    work: float  # the time goes as x to minus this power


def first(oscillation: float, settling: float) -> dict[str, float]:
    return dict(zip(CASES, (oscillation, settling)))


TOLERANCES = "-ts_rtol {x} -ts_atol {x}"
# The discrete adjoint of a stable explicit step, which agrees with a tight himexp to 2e-8
REFERENCE = "-ts_type rk -ts_rk_type 4 -form rhs -ts_adapt_type none -ts_trajectory_solution_only 1 -ts_dt {x}"
REFERENCE_STEP = first(4e-5, 2e-5)
OURS = Method("himexp", f"-ts_type himexp {TOLERANCES}", first(1e-6, 1e-5), 0.8, 1 / 8)
# The fastest of three forms, AIJ and BAIJ, GMRES and BiCGStab, no preconditioner, Jacobi, ILU(0 to 2) and LU, kept or
# renewed, with one Newton step or several. The explicit steps are at the limit of stability, or as accuracy needs.
IMPLICIT = "-form implicit -ts_dt {x}"
RIVALS = [
    Method("theta, one Newton step", f"-ts_type theta {IMPLICIT} -snes_type ksponly -pc_type none "
           "-ts_theta_initial_guess_extrapolate", first(3e-4, 4e-4), 2, 0.8),
    Method("rk 2a", "-ts_type rk -ts_rk_type 2a -form rhs -ts_adapt_type none -ts_dt {x}", first(3.1e-5, 1.4e-5), 2, 1),
    Method("theta, ILU", f"-ts_type theta {IMPLICIT} -snes_type ksponly -ts_theta_initial_guess_extrapolate",
           first(3e-4, 4e-4), 2, 1),
    Method("theta, adaptive", f"-ts_type theta -form implicit -ts_adapt_type basic -pc_type none {TOLERANCES}",
           first(1e-6, 3e-5), 0.7, 1 / 3),
    Method("cn", f"-ts_type cn {IMPLICIT} -snes_type ksponly -pc_type none -ksp_rtol 1e-8", first(3e-4, 4e-4), 2, 0.8),
    Method("beuler", f"-ts_type beuler {IMPLICIT} -snes_type ksponly -pc_type none", first(3e-4, 1e-4), 1, 0.8),
]


@dataclass
class Result:
    options: str
    steps: int
    error: float
    seconds: float
    cold: float  # of the first gradient of the process
    at_target: float  # the time scaled to the target error; extrapolated if the error is above it


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--cases", nargs="*", choices=[*CASES, "ex5adj"], default=[*CASES, "ex5adj"])


def reach_target(build: Build, case: str, method: Method, reference: Path, longest: float) -> Result:
    x = method.first[case]
    for _ in range(MOST_RUNS):
        options = method.options.format(x=f"{x:.3g}")
        output = build.run_or_stop(PROGRAM, f"{CASES[case]} {options} -reference '{reference}' -repeats {REPEATS}")
        error = max(output.number("error in the initial values"), output.number("error in the parameters"))
        seconds = output.number("seconds")
        # A rival that overshoots gets the time that it would have saved, unless stability set its step
        scaled = error > TARGET or (method is not OURS and "-ts_type rk" not in options)
        result = Result(options, int(output.number("steps")), error, seconds, output.number("seconds of the first"),
                        seconds * (error / TARGET) ** (method.work / method.order) if scaled else seconds)
        print(f"{case}: {options}: error {error:.1e} in {seconds:.3g} s", flush=True)
        if error <= TARGET or result.at_target > HOPELESS * longest:
            break
        x *= (AIM * TARGET / error) ** (1 / method.order)
    return result


def compare(build: Build, references: Path, case: str) -> str:
    reference = references / f"gradient-{case.replace(' ', '-')}.bin"
    build.run_or_stop(PROGRAM, f"{CASES[case]} {REFERENCE.format(x=REFERENCE_STEP[case])} -save '{reference}'")
    ours = reach_target(build, case, OURS, reference, math.inf)
    forward = build.run_or_stop(PROGRAM, f"{CASES[case]} {ours.options} -forward_only -repeats {REPEATS}")
    results = {OURS.name: ours}
    fastest = math.inf
    for method in RIVALS:
        results[method.name] = reach_target(build, case, method, reference, fastest)
        fastest = min(fastest, results[method.name].at_target)
    rows = [[name, result.steps, f"{result.error:.1e}", f"{result.seconds:.3g}",
             f"{result.at_target:.3g}" + (" (extrapolated)" if result.error > TARGET else ""), f"`{result.options}`"]
            for name, result in results.items()]
    return "\n\n".join([
        f"## {case}", markdown_table(["method", "steps", "error", "seconds", "seconds at 1e-4", "options"], rows),
        f"himexp is {fastest / ours.at_target:.1f} times as fast as the fastest rival. The gradient costs "
        f"{ours.seconds / forward.number('seconds'):.2f} solves, and the first of a process, which pays for the "
        f"trajectory's memory, {ours.cold / forward.number('seconds of the first'):.2f}."])


def run_tutorial(build: Build, options: str, repeats: int) -> tuple[float, tuple[float, ...]]:
    """The least time of the whole process, and its gradient."""
    path = Path("lambda.bin")
    seconds = math.inf
    for _ in range(repeats):
        start = time.perf_counter()
        build.run_or_stop("benchmarks/ex5adj", f"{options} -ts_adjoint_view_solution binary:{path}")
        seconds = min(seconds, time.perf_counter() - start)
    data = path.read_bytes()[8:]
    return seconds, struct.unpack(f">{len(data) // 8}d", data)


def compare_tutorial(build: Build) -> str:
    if not (build.folder / "benchmarks" / "ex5adj").exists():
        return "ex5adj was left out, since PETSc's tutorials are not installed."
    _, reference = run_tutorial(build, "-implicitform 0 -ts_rk_type 5dp -ts_rtol 1e-10 -ts_atol 1e-10 "
                                       "-ts_trajectory_type memory", 1)
    plugin = f"-dll_append '{build.folder / 'lib' / 'libtsimexp.so'}' -ts_type himexp"
    runs = {"cn, as shipped": "", "himexp": plugin,
            **{f"himexp, tolerance {x}": f"{plugin} {TOLERANCES.format(x=x)}" for x in ("1e-5", "1e-6")}}
    results = {name: run_tutorial(build, options, 2) for name, options in runs.items()}
    rows = [[name, f"{math.dist(gradient, reference) / math.hypot(*reference):.1e}", f"{seconds:.3g}",
             f"{results['cn, as shipped'][0] / seconds:.1f}"] for name, (seconds, gradient) in results.items()]
    return "## ex5adj\n\n" + markdown_table(["method", "error", "seconds", "speed-up"], rows)


def main(build: Build, references: Path, arguments: argparse.Namespace) -> None:
    references = references.resolve()
    references.mkdir(parents=True, exist_ok=True)
    folder = build.results("gradient")
    # The tutorial writes its trajectory to the current folder
    os.chdir(folder)
    parts = [compare_tutorial(build) if case == "ex5adj" else compare(build, references, case)
             for case in arguments.cases]
    note = "The error is relative, and the larger of those in the initial values and in the parameters."
    write_report(folder / "gradient.md", ["# Gradients", note, *parts])
