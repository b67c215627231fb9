#!/usr/bin/env python3
"""The benchmarks. `make benchmark` and its kin build the programs and start this script."""
import argparse
from pathlib import Path

from harness import counts, gradient, growth, large, methods, paper, phi, ranks, scaling, work_precision
from harness.programs import Build

COMMANDS = {"work-precision": work_precision, "paper": paper, "scaling": scaling, "growth": growth, "methods": methods,
            "ranks": ranks, "counts": counts, "large": large, "phi": phi, "gradient": gradient}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(dest="command", required=True)
    for name, module in COMMANDS.items():
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        command.add_argument("--build", type=Path, default=Path("build"), help="the build folder")
        command.add_argument("--references", type=Path, help="where reference solutions are kept, if not in there")
        module.add_arguments(command)
    arguments = parser.parse_args()
    build = Build(arguments.build.resolve())
    if not (build.folder / "bin").is_dir():
        parser.error(f"{build.folder} holds no tutorials: run `make benchmark-programs` first")
    references = arguments.references or build.folder / "benchmark" / "references"
    COMMANDS[arguments.command].main(build, references, arguments)


if __name__ == "__main__":
    main()
