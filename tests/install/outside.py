"""Builds and runs the program in application/ as its owner would."""
import os
from pathlib import Path

import support

APPLICATION = Path(__file__).with_name("application")


def build_without_tsimexp(program, flags=None):
    flags = flags or [*support.words("TSIMEXP_CFLAGS"), *support.words("TSIMEXP_LIBS")]
    support.succeed([*support.words("TSIMEXP_CC"), "-DPETSC_ONLY", "-o", program, APPLICATION / "heat.c", *flags])


def check_runs(*command, ranks=1):
    summary = support.summary(support.succeed(support.on_ranks(ranks, *command)))
    assert summary["type"] == "himexp2j" and float(summary["error"]) < 1e-4, summary


def check_loads(program, library, ranks=1):
    check_runs(program, "-dll_append", library, "-ts_type", "himexp2j", ranks=ranks)


def make(*arguments):
    """A make command that does not inherit the build folder of the tests."""
    return ["make", "-j2", "BUILD=build", *arguments]


def files_under(folder):
    return sorted(str(Path(parent, name).relative_to(folder)) for parent, _, names in os.walk(folder) for name in names)
