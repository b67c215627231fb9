"""The three largest cases on two ranks beside one, for himexp and the best rival that runs in parallel."""
import argparse
import re
from pathlib import Path

from . import rivals
from .cases import CASES, Case
from .ladder import Method
from .programs import Build, Output
from .references import get_reference
from .tables import markdown_table, write_report

# Each at a setting that gives an error of about 1e-4. CVODE runs here on one rank only.
PAIRS = {
    "allen_cahn_512": (1e-4, rivals.bdf(1e-4, f"{rivals.PLAIN_CG} -ksp_rtol 1e-2 {rivals.MAX_NORM}")),
    "brusselator_3d": (1e-4, rivals.ssp(32, "rks2", 19)),
    "polarity_3d": (3e-5, rivals.bdf(1e-5, f"-ksp_rtol 2e-2 {rivals.MULTIGRID} -ts_dt 2e-2")),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--repeats", type=int, default=3)


def event_calls(output: Output, name: str) -> int:
    found = re.search(rf"^{name} +(\d+)", output.text, re.MULTILINE)
    return int(found[1]) if found else 0


def communication(build: Build, program: str, options: str, ranks: int) -> tuple[Output, list[str]]:
    """What the first step sets up is no part of a step."""
    whole, first = (build.run_or_stop(program, f"{options} -log_view {limit}", ranks)
                    for limit in ("", "-ts_max_steps 1"))
    steps = whole.number("steps") - 1
    reductions = whole.number("MPI Reductions") - first.number("MPI Reductions")
    exchanges = sum(event_calls(whole, name) - event_calls(first, name) for name in ("VecScatterBegin", "SFBcastBegin"))
    return whole, [f"{steps + 1:.0f}", f"{reductions / steps:.1f}", f"{exchanges / steps:.0f}"]


def measure(build: Build, case: Case, method: Method, reference: str, repeats: int) -> list[str]:
    options = f"{case.options} {method.options_at(case, method.steps or method.tolerance)} {reference}"
    one, two = (min(build.run_or_stop(case.program, options, ranks).number("seconds") for _ in range(repeats))
                for ranks in (1, 2))
    whole, cells = communication(build, case.program, options, 2)
    return [case.title, method.name, f"{whole.number('error'):.0e}", f"{one:.3g}", f"{two:.3g}", f"{one / two:.2f}",
            *cells]


def main(build: Build, references: Path, arguments: argparse.Namespace) -> None:
    rows = [measure(build, CASES[name], method, get_reference(build, references, CASES[name]).option, arguments.repeats)
            for name, (tolerance, rival) in PAIRS.items()
            for method in (Method("himexp", "-ts_type himexp", tolerance), rival)]
    write_report(build.results("ranks") / "ranks.md", [
        "# Two ranks beside one",
        markdown_table(["case", "type", "error", "one rank, s", "two ranks, s", "speed-up", "steps",
                        "reductions a step", "halo exchanges a step"], rows)])
