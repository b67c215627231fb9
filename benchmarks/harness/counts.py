"""The work and the communication of himexp on many ranks beside one. These are counts, so the ranks may share cores."""
import argparse
import re
from pathlib import Path

from .cases import CASES, tolerances
from .programs import Build, Output
from .ranks import PAIRS, communication
from .tables import markdown_table, write_report


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--ranks", type=int, default=12)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES), metavar="CASE")
    parser.add_argument("--tolerance", type=float, default=1e-5)


def count(output: Output, pattern: str) -> int:
    found = re.search(pattern, output.text)
    return int(found[1]) if found else 0


def measure(build: Build, name: str, arguments: argparse.Namespace) -> list[str]:
    case = CASES[name]
    options = f"{case.options} -ts_type himexp {tolerances(arguments.tolerance)} -ts_view"
    one = build.run_or_stop(case.program, options)
    many, cells = communication(build, case.program, options, arguments.ranks)
    work = [f"{count(one, pattern)}, {count(many, pattern)}" for pattern in (r"products: (\d+)", r"applied (\d+)")]
    print(case.title, *work, *cells, flush=True)
    return [case.title, *work, *cells]


def main(build: Build, references: Path, arguments: argparse.Namespace) -> None:
    columns = ["steps", "reductions a step", "halo exchanges a step"]
    ours = [measure(build, name, arguments) for name in arguments.cases]
    rivals = [[CASES[name].title, rival.name,
               *communication(build, CASES[name].program, f"{CASES[name].options} "
                              f"{rival.options_at(CASES[name], rival.steps or rival.tolerance)}", arguments.ranks)[1]]
              for name, (_, rival) in PAIRS.items() if name in arguments.cases]
    write_report(build.results("counts") / "counts.md", [
        f"# Counts on 1 and on {arguments.ranks} ranks",
        markdown_table(["case", "products of the series", "preconditioner applications", *columns], ours),
        markdown_table(["case", "rival", *columns], rivals)])
