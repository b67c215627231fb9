"""The time for each unknown and the peak memory of a whole Schnakenberg run as the mesh grows, beside bdf's."""
import argparse
import json
import shlex
import tempfile
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from .cases import CASES, tolerances
from .programs import Build
from .rivals import lagged
from .scaling import PRECONDITIONERS, preconditioner_options
from .tables import markdown_table, write_report

CASE = CASES["schnakenberg_1e3"]
BDF = "-ts_type bdf -form implicit -ts_bdf_order 5 -snes_type ksponly -ksp_rtol 1e-2"
# hypre's set-up costs as much as many cycles
BDF_LAG = {"mg": "", "hypre": lagged(10)}


@dataclass
class Run:
    seconds: float
    steps: int
    megabytes: float


@dataclass
class Row:
    mesh: int
    preconditioner: str
    ours: Run
    bdf: Run
    distance: float  # between the two final states

    def microseconds_per_unknown(self, run: Run) -> float:
        return 1e6 * run.seconds / (2 * self.mesh ** 2)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--meshes", nargs="+", type=int, default=[256, 512, 1024], help="powers of two")
    parser.add_argument("--preconditioners", nargs="+", choices=PRECONDITIONERS, default=PRECONDITIONERS)
    parser.add_argument("--final-time", type=float, default=CASE.final_time)
    parser.add_argument("--tolerance", type=float, default=1e-4)
    parser.add_argument("--ours", default="", metavar="OPTIONS", help="more options for himexp, as --ours='...'")


def measure(build: Build, mesh: int, preconditioner: str, arguments: argparse.Namespace) -> Row:
    shared = (f"{replace(CASE, final_time=arguments.final_time).options} -mesh {mesh} "
              f"{tolerances(arguments.tolerance)} {preconditioner_options(mesh, preconditioner)}")
    with tempfile.TemporaryDirectory() as folder:
        state = shlex.quote(f"{folder}/final.bin")
        # bdf holds the other's state, so that this vector never counts against himexp's memory
        outputs = [build.run_or_stop(CASE.program, f"{shared} {options}", weigh=True) for options in (
            f"-ts_type himexp {arguments.ours} -save_final {state}",
            f"{BDF} {BDF_LAG[preconditioner]} -reference {state}")]
    ours, bdf = (Run(output.number("seconds"), int(output.number("steps")), output.number("peak bytes") / 1e6)
                 for output in outputs)
    print(f"{mesh}², {preconditioner}: himexp {ours.seconds:.3g} s, bdf {bdf.seconds:.3g} s", flush=True)
    return Row(mesh, preconditioner, ours, bdf, outputs[1].number("error"))


def mesh_table(rows: list[Row]) -> str:
    def cells(row: Row, run: Run, first: Run) -> list[str]:
        cost = row.microseconds_per_unknown(run)
        return [f"{run.seconds:.3g}", str(run.steps), f"{cost:.2f}",
                f"{cost / rows[0].microseconds_per_unknown(first):.2f}", f"{run.megabytes:.0f}"]

    columns = ["steps", "µs an unknown", "growth", "peak MB"]
    return markdown_table(["mesh", "himexp, s", *columns, "bdf, s", *columns, "distance"],
                          [[f"{row.mesh}²", *cells(row, row.ours, rows[0].ours), *cells(row, row.bdf, rows[0].bdf),
                            f"{row.distance:.1e}"] for row in rows])


def main(build: Build, references: Path, arguments: argparse.Namespace) -> None:
    folder = build.results("growth")
    rows = [measure(build, mesh, name, arguments) for name in arguments.preconditioners for mesh in arguments.meshes]
    (folder / "runs.json").write_text(json.dumps([asdict(row) for row in rows], indent=1))
    parts = ["# A whole run as the mesh grows",
             f"{CASE.title}, to t = {arguments.final_time:g} with `{tolerances(arguments.tolerance)}`, on one rank. "
             "Growth is the time for each unknown over that on the first mesh. Memory is the whole process's. "
             "The distance is between the two final states, in the maximum norm: the tolerances are equal, "
             "and the errors need not be."]
    for name in arguments.preconditioners:
        parts += [f"## `-pc_type {name}`", f"bdf has `{f'{BDF} {BDF_LAG[name]}'.strip()}`.",
                  mesh_table([row for row in rows if row.preconditioner == name])]
    write_report(folder / "growth.md", parts)
