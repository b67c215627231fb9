"""The cost of a himexp2j step on Schnakenberg's problem as the mesh grows, for each type of PhiSolver."""
import argparse
import json
import re
import shlex
import tempfile
from dataclasses import asdict, dataclass
from pathlib import Path

from .cases import CASES, SMOOTHER
from .phi import PROGRAM, first_jacobian
from .plots import Line, draw
from .programs import Build, Output
from .tables import markdown_table, write_report

CASE = CASES["schnakenberg_1e3"]
STEP = 1e-3
COARSEST_MESH = 16
TYPES = ["auto", "davidson", "chebyshev", "krylov"]
POLYNOMIAL_TYPES = TYPES[2:]
PRECONDITIONERS = ["mg", "hypre"]
COUNTS = ["products", "preconditioner applications", "reductions"]


@dataclass
class Row:
    """Times and counts are for one step."""
    mesh: int
    preconditioner: str
    type: str
    seconds: float
    phi_seconds: float
    error: float
    basis: float
    vectors: float
    products: float
    applications: float
    reductions: float

    @property
    def microseconds_per_unknown(self) -> float:
        return 1e6 * self.seconds / (2 * self.mesh ** 2)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--meshes", nargs="+", type=int, default=[128, 256, 512, 1024], help="powers of two")
    parser.add_argument("--types", nargs="+", choices=TYPES, default=TYPES)
    parser.add_argument("--preconditioners", nargs="+", choices=PRECONDITIONERS, default=PRECONDITIONERS)
    parser.add_argument("--steps", type=int, default=2)
    parser.add_argument("--rtol", type=float, default=1e-4, help="the tolerance of the phi-functions")
    parser.add_argument("--parallel-mesh", type=int, default=512, help="for two ranks against one; 0 skips that")
    parser.add_argument("--every-pair", action="store_true",
                        help="run the polynomial types, which use no preconditioner, with hypre on the finest mesh too")


def preconditioner_options(mesh: int, preconditioner: str) -> str:
    levels = f" -pc_mg_levels {(mesh // COARSEST_MESH).bit_length()} {SMOOTHER}" if preconditioner == "mg" else ""
    return f"-pc_type {preconditioner}{levels}"


def step_options(mesh: int, preconditioner: str, steps: int) -> str:
    return (f"{CASE.options} -mesh {mesh} -ts_type himexp2j -ts_adapt_type none -ts_dt {STEP} -ts_max_steps {steps} "
            f"-ksp_type cg {preconditioner_options(mesh, preconditioner)}")


def event(output: Output, name: str) -> tuple[int, float]:
    """The calls and the seconds of an event in -log_view."""
    found = re.search(rf"^{name} +(\d+) +\S+ +(\S+)", output.text, re.MULTILINE)
    return (int(found[1]), float(found[2])) if found else (0, 0)


def measure_mesh(build: Build, mesh: int, arguments: argparse.Namespace) -> list[Row]:
    rows, steps = [], arguments.steps
    with tempfile.TemporaryDirectory() as folder:
        tight = shlex.quote(f"{folder}/tight.bin")
        build.run_or_stop(CASE.program, f"{step_options(mesh, 'mg', steps)} -ts_phi_type chebyshev "
                          f"-ts_phi_rtol {arguments.rtol * 1e-3} -ksp_rtol 1e-9 -save_final {tight}")
        for preconditioner in arguments.preconditioners:
            for name in arguments.types:
                if name in POLYNOMIAL_TYPES and preconditioner == "hypre" and mesh > 512 and not arguments.every_pair:
                    continue
                output = build.run(CASE.program, f"{step_options(mesh, preconditioner, steps)} -ts_phi_type {name} "
                                   f"-ts_phi_rtol {arguments.rtol} -reference {tight} -ts_view -log_view")
                if output.status != "ok":
                    raise SystemExit(f"{mesh}², {preconditioner}, {name}: {output.complaint()}")
                counts = [output.number(count) / steps for count in COUNTS]
                rows.append(Row(mesh, preconditioner, name, output.number("seconds") / steps,
                                event(output, "PhiSolve")[1] / steps, output.number("error"),
                                output.number("largest basis"), output.number("work vectors"), *counts))
                print(f"{mesh}², {preconditioner}, {name}: {rows[-1].seconds:.3g} s a step", flush=True)
    return rows


def two_ranks(build: Build, mesh: int, arguments: argparse.Namespace) -> str:
    rows, steps = [], arguments.steps
    for name in arguments.types:
        def run(ranks: int, count: int) -> Output:
            return build.run_or_stop(CASE.program, f"{step_options(mesh, 'mg', count)} -ts_phi_type {name} "
                                     f"-ts_phi_rtol {arguments.rtol} -log_view", ranks)

        one, two, first = run(1, steps), run(2, steps), run(2, 1)
        # The later steps alone, since the first sets up the solvers
        later = max(steps - 1, 1)
        exchanges = (event(two, "VecScatterBegin")[0] - event(first, "VecScatterBegin")[0]) / later
        reductions = (two.number("MPI Reductions") - first.number("MPI Reductions")) / later
        times = [output.number("seconds") / steps for output in (one, two)]
        rows.append([f"step, {name}", *(f"{seconds:.3g}" for seconds in times), f"{times[0] / times[1]:.2f}",
                     f"{reductions:.0f}", f"{exchanges:.0f}"])
    with first_jacobian(build, CASE, STEP, f"-mesh {mesh}") as load:
        times = [build.run_or_stop(PROGRAM, f"{load} -method matmult", ranks).number("seconds") for ranks in (1, 2)]
    rows.append(["MatMult alone", *(f"{seconds:.3g}" for seconds in times), f"{times[0] / times[1]:.2f}", "0", "1"])
    return markdown_table(["", "one rank, s", "two ranks, s", "speed-up", "global reductions",
                           "halo exchanges, on all levels"], rows)


def mesh_table(rows: list[Row]) -> str:
    return markdown_table(
        ["mesh", "type", "s a step", "of which φ", "µs an unknown", "error", "basis", "work vectors",
         "products (halo exchanges)", "preconditioner applications", "reductions in φ"],
        [[f"{row.mesh}²", row.type, f"{row.seconds:.3g}", f"{row.phi_seconds:.3g}",
          f"{row.microseconds_per_unknown:.2f}", f"{row.error:.1e}",
          *(f"{count:.0f}" for count in (row.basis, row.vectors, row.products, row.applications, row.reductions))]
         for row in rows])


def main(build: Build, references: Path, arguments: argparse.Namespace) -> None:
    folder = build.results("scaling")
    rows = [row for mesh in arguments.meshes for row in measure_mesh(build, mesh, arguments)]
    (folder / "runs.json").write_text(json.dumps([asdict(row) for row in rows], indent=1))
    by_preconditioner = {f"-pc_type {name}": [row for row in rows if row.preconditioner == name]
                         for name in arguments.preconditioners}
    draw(folder / "scaling.png",
         {title: [Line(name, [(row.mesh, row.microseconds_per_unknown) for row in chosen if row.type == name])
                  for name in arguments.types] for title, chosen in by_preconditioner.items()},
         "cells in each direction", "µs an unknown and step")
    parts = ["# The cost of a step as the mesh grows",
             f"{CASE.title}, himexp2j, the mean of the first {arguments.steps} steps of {STEP:g}, set-up included, "
             f"with `-ksp_type cg -ts_phi_rtol {arguments.rtol:g}`. Errors are against tight solves of those steps."]
    for title, chosen in by_preconditioner.items():
        parts += [f"## `{title}`", mesh_table(chosen)]
    if arguments.parallel_mesh:
        parts += [f"## Two ranks against one, at {arguments.parallel_mesh}² with `-pc_type mg`",
                  two_ranks(build, arguments.parallel_mesh, arguments)]
    write_report(folder / "scaling.md", parts)
