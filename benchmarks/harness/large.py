"""Three cases of a million unknowns: time at equal error and peak memory, against bdf with each preconditioner."""
import argparse
from dataclasses import replace
from pathlib import Path

from .cases import CASES, SMOOTHER, Case, tolerances
from .curves import Curve, fastest
from .ladder import Bench, Method
from .programs import Build
from .references import get_reference
from .rivals import CG, FILLED_CG, LAGGED_BCGS, bdf, lagged
from .tables import markdown_table, write_report
from .work_precision_report import HEADLINE_ERRORS

# For each: the case that it enlarges, its further options, its mesh, and its final time
LARGE = {
    "2d": ("schnakenberg_1e3", "", 768, 0.1),
    "3d": ("polarity_3d", "", 80, 40),
    "unstructured": ("triangles", "-contrast 100 -anisotropy 10", 1344, 0.3),
}
# A rival is cut off at this multiple of the best one's time, and the first at the second multiple of ours
CLEARLY_SLOWER, HOPELESS = 1.5, 30
LONGEST_RUN = 3600.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--cases", nargs="+", choices=LARGE, default=list(LARGE))
    parser.add_argument("--coarsen", type=int, default=1, choices=[1, 2, 4], help="divides each mesh, for a trial")


def rivals_of(name: str, mesh: int) -> list[Method]:
    """The expected winner comes first."""
    symmetric = name == "unstructured"
    krylov = f"{CG} -ksp_rtol 2e-2" if symmetric else "-ksp_rtol 2e-2"
    solvers = {pc: f"{krylov} -pc_type {pc} {lagged(10)}" for pc in ("hypre", "gamg")}
    if symmetric:
        solvers["ilu"] = f"{FILLED_CG} -ksp_rtol 2e-2 {lagged(10)}"
    else:
        levels = min((mesh & -mesh).bit_length(), (mesh // 5).bit_length())
        solvers = {"mg": f"{krylov} -pc_type mg -pc_mg_levels {levels} {SMOOTHER}", **solvers, "ilu": LAGGED_BCGS}
    return [replace(bdf(1e-4, solver), name=f"bdf, {pc}") for pc, solver in solvers.items()]


def enlarge(name: str, coarsen: int) -> tuple[Case, list[Method]]:
    original, options, mesh, final_time = LARGE[name]
    mesh //= coarsen
    rivals = rivals_of(name, mesh)
    case = CASES[original]
    return replace(case, name=f"{name}_{mesh}", parameters=f"{case.parameters} {options} -mesh {mesh}",
                   final_time=final_time, reference=f"{rivals[0].options} -ksp_rtol 1e-4 {tolerances(1e-9)}",
                   confirmation=f"-ts_type himexp {tolerances(1e-9)}"), rivals


def megabytes(bench: Bench, method: Method, curve: Curve) -> float:
    """In the most accurate run that gave a time."""
    setting = curve.front()[-1][1].setting
    options = f"{bench.case.options} {method.options_at(bench.case, setting)}"
    return bench.build.run_or_stop(bench.case.program, options, weigh=True).number("peak bytes") / 1e6


def measure(build: Build, references: Path, name: str, coarsen: int) -> list[list[str]]:
    case, rivals = enlarge(name, coarsen)
    bench = Bench(build, case, get_reference(build, references, case))
    errors = (max(HEADLINE_ERRORS), min(HEADLINE_ERRORS))
    ours = Method("himexp", "-ts_type himexp", 1e-4)
    curves = [bench.walk("ours", ours, errors, lambda curve: LONGEST_RUN)]

    def limit(curve: Curve) -> float:
        best = fastest(curves[1:], errors[1])
        return CLEARLY_SLOWER * best[0] if best else HOPELESS * max(point.seconds for point in curves[0].points)

    for rival in rivals:
        curves.append(bench.walk("tuned", rival, errors, limit))
    # What our preconditioner gains without our formula
    with_ours = replace(bdf(1e-4, "-ksp_type fgmres -ksp_rtol 2e-2 -pc_type cellmg"), name="bdf, cellmg")
    curves.append(bench.walk("tuned", with_ours, errors, limit))
    rows = []
    for method, curve in zip([ours, *rivals, with_ours], curves):
        memory = f"{megabytes(bench, method, curve):.0f}" if curve.seconds_at(errors[0]) else ""
        rows.append([case.name, method.name, *(curve.describe_at(error) for error in errors), memory])
        print(*rows[-1], flush=True)
    return rows


def main(build: Build, references: Path, arguments: argparse.Namespace) -> None:
    rows = [row for name in arguments.cases for row in measure(build, references, name, arguments.coarsen)]
    write_report(build.results("large") / "large.md", [
        "# Large cases",
        markdown_table(["case", "method", *(f"s at {error:.0e}" for error in HEADLINE_ERRORS), "peak MB"], rows)])
