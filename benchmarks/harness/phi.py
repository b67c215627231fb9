"""One product with phi_2 of a Jacobian: PhiSolver against SLEPc's MFN, and its tuned path against the generic one."""
import argparse
import shlex
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .cases import CASES, Case
from .curves import Curve, Point, fastest
from .programs import Build
from .tables import markdown_table, power_of_ten, write_csv, write_report

PROGRAM = "benchmarks/phi"
STEPS = {"allen_cahn_0.01": 2e-4, "schnakenberg_1e3": 1e-3}
ERRORS = (1e-4, 1e-8)
TYPES = ["auto", "krylov", "chebyshev"]
MFN_METHODS = {"krylov": "mfn", "expokit": "bordered"}
MFN_BASIS_SIZES = [10, 20, 15, 5, 3, 30, 50]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--cases", nargs="+", choices=STEPS, default=list(STEPS))


@contextmanager
def first_jacobian(build: Build, case: Case, step: float, options: str = "") -> Iterator[str]:
    """Writes the Jacobian and the slope of the initial state to a file, and gives the options that load them."""
    with tempfile.TemporaryDirectory() as folder:
        path = shlex.quote(f"{folder}/jacobian.bin")
        build.run_or_stop(case.program, f"{case.options} {options} -ts_type beuler -ts_dt {step} -ts_max_steps 1 "
                          "-snes_type ksponly -ksp_type preonly -pc_type none -viewer_binary_skip_info "
                          f"-ksp_view_mat binary:{path} -ksp_view_rhs binary:{path}::append")
        yield f"-file {path} -step {step}"


def sweep(build: Build, case: str, group: str, name: str, options: str) -> Curve:
    output = build.run(PROGRAM, options, timeout=60)
    if output.status != "ok":
        print(f"{case}: {group} {name}: {output.complaint()}", flush=True)
    curve = Curve(case, group, name, options, 0)
    for key, value in output.values.items():
        if key.startswith("tolerance "):
            seconds, error = map(float, value.split())
            curve.points.append(Point(float(key.split()[1]), "ok", seconds, error))
    return curve


def measure(build: Build, case: str) -> list[Curve]:
    with first_jacobian(build, CASES[case], STEPS[case]) as load:
        curves = [sweep(build, case, path, name, f"{load} -method {path} -phi_type {name}")
                  for name in TYPES for path in ("phisolver", "generic")]
        for name, method in MFN_METHODS.items():
            for size in MFN_BASIS_SIZES:
                best = fastest([curve for curve in curves if curve.group == "mfn"], ERRORS[-1])
                limit = f"-limit {1.25 * best[0]}" if best else ""
                curves.append(sweep(build, case, "mfn", f"{name}, {size} vectors",
                                    f"{load} -method {method} -mfn_type {name} -mfn_ncv {size} {limit}"))
    return curves


def rows_at(curves: list[Curve], error: float) -> Iterator[list[str]]:
    def milliseconds(seconds: float | None) -> str:
        return f"{1e3 * seconds:.3g}" if seconds else "not reached"

    def ratio(slow: float | None, fast: float | None) -> str:
        return f"**{slow / fast:.1f}**" if slow and fast else ""

    best = fastest([curve for curve in curves if curve.group == "mfn"], error)
    mfn = f"{milliseconds(best[0])} ({best[1].method})" if best else "not reached"
    for name in TYPES:
        tuned, generic = (curve.seconds_at(error) for curve in curves if curve.method == name)
        yield [CASES[curves[0].case].title, power_of_ten(error), name, milliseconds(tuned), milliseconds(generic),
               ratio(generic, tuned), mfn, ratio(best[0] if best else None, tuned)]


def main(build: Build, references: Path, arguments: argparse.Namespace) -> None:
    folder = build.results("phi")
    by_case = [measure(build, case) for case in arguments.cases]
    write_csv(folder / "runs.csv", ["case", "path", "method", "tolerance", "seconds", "error"],
              [[curve.case, curve.group, curve.method, run.setting, run.seconds, run.error]
               for curves in by_case for curve in curves for run in curve.points])
    steps = " and ".join(f"{STEPS[case]:g}" for case in arguments.cases)
    write_report(folder / "phi.md", [
        "# φ2(hJ) v",
        f"J and v = f(u) at the initial state, h = {steps}. Milliseconds on one rank at equal measured relative error, "
        "with the matrix values new at each call. MFN runs at its best type and basis size.",
        markdown_table(["case", "error", "type", "tuned path", "generic path", "ratio", "SLEPc MFN", "ratio"],
                       [row for curves in by_case for error in ERRORS for row in rows_at(curves, error)])])
