"""Runs PETSc's own TS tutorials, unmodified, with our types and with a built-in one at a tighter tolerance."""
import array
import math
import shlex
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import support

TUTORIALS = Path("/usr/share/petsc/3.18/share/petsc/examples/src/ts/tutorials")
BDF = "-ts_type bdf -ts_bdf_order 5 -ts_dt 1e-7 -pc_type lu"
CN = "-ts_type cn -ts_adapt_type none -pc_type lu"
RK = "-ts_type rk -ts_rk_type 5dp"
COMMON = "-nox -ts_exact_final_time matchstep -ts_max_steps 10000000 -ts_adapt_type basic"


@dataclass
class Case:
    sources: str
    options: str = ""
    reference: str = BDF
    ranks: tuple = (1,)
    types: tuple = ("himexp2j", "himexp")


def build(sources):
    paths = [TUTORIALS / source for source in sources.split()]
    program = Path(sources.split()[0].replace("/", "_")).with_suffix("").resolve()
    fortran = paths[0].suffix == ".F90"
    compiler = [*support.words("TSIMEXP_FC"), "-ffree-line-length-0"] if fortran else support.words("TSIMEXP_CC")
    if not program.exists():
        support.succeed([*compiler, "-w", *support.words("TSIMEXP_CFLAGS"), *paths, "-o", program,
                         *support.words("TSIMEXP_LIBS"), "-lblas"])
    return program


def solve(program, ranks, tolerance, *options):
    """Returns the final solution, in the natural ordering, and the output."""
    path = Path("solution.bin")
    path.unlink(missing_ok=True)
    words = shlex.split(" ".join([COMMON, *options]))
    output = support.succeed(["timeout", "120", *support.on_ranks(ranks, program), "-ts_rtol", tolerance,
                              "-ts_atol", tolerance, "-ts_view_solution", f"binary:{path}", *words])
    values = array.array("d", path.read_bytes()[8:])
    if sys.byteorder == "little":
        values.byteswap()
    return values, output


def compare(case):
    """Yields a line for each run, and whether it agrees."""
    program = build(case.sources)
    for ranks in case.ranks:
        # Only a DMDA writes the same ordering on any number of ranks
        if ranks == 1 or "-dm_plex" in case.options:
            solver = "-pc_type redundant" if ranks > 1 else ""
            reference, _ = solve(program, ranks, 1e-9, case.reference, solver, case.options)
        for name in case.types:
            start = time.monotonic()
            try:
                values, output = solve(program, ranks, 1e-7, f"-dll_append {support.LIBRARY} -ts_type {name} -ts_view",
                                       case.options)
                assert f"type: {name}" in output and len(values) == len(reference), output
                error = math.dist(values, reference) / math.hypot(*reference)
                verdict = f"error {error:.1e} in {time.monotonic() - start:.1f} s"
            except AssertionError as failure:
                error, verdict = math.inf, "\n".join(str(failure).splitlines()[:14])
            yield f"{case.sources} {case.options} -n {ranks} {name}: {verdict}", error <= 1e-3


def check(cases):
    if not TUTORIALS.is_dir():
        support.skip("PETSc's tutorials are not installed")
    if "3.18" not in str(support.PETSC_PREFIX.resolve()) or "/petscdir/" not in str(support.PETSC_PREFIX):
        support.skip("the installed tutorials are for Debian's PETSc 3.18")
    if support.petsc_defines("USE_COMPLEX") or support.petsc_defines("USE_64BIT_INDICES"):
        support.skip("the tutorials are for real scalars and 32-bit indices")
    failures = 0
    for case in cases:
        if len(sys.argv) > 1 and case.sources.split()[0] not in sys.argv[1:]:
            continue
        try:
            for line, agrees in compare(case):
                print("ok  " if agrees else "FAIL", line, flush=True)
                failures += not agrees
        except AssertionError as failure:
            print("FAIL no reference:", "\n".join(str(failure).splitlines()[:8]), flush=True)
            failures += 1
    sys.exit(1 if failures else 0)
