"""Runs PETSc's own TS tutorials, unmodified, with our types and with a built-in one at a tighter tolerance."""
import array
import math
import re
import shlex
import sys
from dataclasses import dataclass, field
from pathlib import Path

import support

TUTORIALS = Path("/usr/share/petsc/3.18/share/petsc/examples/src/ts/tutorials")
BDF = "-ts_type bdf -ts_bdf_order 5 -ts_dt 1e-7 -pc_type lu"
CN = "-ts_type cn -ts_adapt_type none -pc_type lu"
RK = "-ts_type rk -ts_rk_type 5dp"
# The phase-field tutorials, and the run of heat.c that writes the initial values of biharmonic.c
CAHN_HILLIARD = "-da_refine 8 -kappa .00001 -ts_dt 5.96046e-06 -cahn-hillard -pc_type lu"
HUMP = ("phasefield/heat.c",
        "-nox -square_initial -da_refine 9 -ts_type cn -pc_type lu -ts_dt .125e-6 -ts_max_steps 15")
PATIENT_BDF = BDF + " -ts_max_reject -1 -ts_max_snes_failures -1 -ts_rtol 1e-8 -ts_atol 1e-8"
FOUND_WRONG = "its callback was found wrong"
COMMON = "-nox -ts_exact_final_time matchstep -ts_max_steps 10000000 -ts_adapt_type basic"


@dataclass
class Case:
    sources: str
    options: str = ""
    reference: str = BDF
    ranks: tuple = (1,)
    # For each type to run, the largest relative error and number of steps: several times what it needs
    limits: dict = field(default_factory=dict)
    # More options for our types, and words that their view must have
    ours: str = ""
    view: str = ""
    # Where PETSc's own types fail too, ours may, with these words
    failure: str = ""
    # A tutorial and its options, which write a file that this one reads
    before: tuple = ()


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
    if case.before:
        support.succeed([build(case.before[0]), *case.before[1].split()])
    for ranks in case.ranks:
        # Only a DMDA writes the same ordering on any number of ranks
        if ranks == 1 or "-dm_plex" in case.options:
            solver = "-pc_type redundant" if ranks > 1 else ""
            reference, _ = solve(program, ranks, 1e-9, case.reference, solver, case.options)
        for name, (max_error, max_steps) in case.limits.items():
            options = f"-dll_append {support.LIBRARY} -ts_type {name} -ts_view -ts_monitor -ts_max_steps {max_steps}"
            try:
                values, output = solve(program, ranks, 1e-7, case.options, options, case.ours)
                assert f"type: {name}" in output and len(values) == len(reference), output
                error = math.dist(values, reference) / math.hypot(*reference)
                steps = max(map(int, re.findall(r"^ *(\d+) TS dt ", output, re.MULTILINE)))
                verdict = f"error {error:.1e} of {max_error:g} in {steps} steps of {max_steps}"
                assert case.view in output, f"{verdict}, and the view does not say '{case.view}'"
                agrees = error <= max_error and steps < max_steps
            except AssertionError as failure:
                agrees = bool(case.failure) and case.failure in str(failure)
                verdict = case.failure if agrees else "\n".join(str(failure).splitlines()[:14])
            yield f"{case.sources} {case.options} {case.ours} -n {ranks} {name}: {verdict}", agrees


def check_installation():
    if not TUTORIALS.is_dir():
        support.skip("PETSc's tutorials are not installed")
    if "3.18" not in str(support.PETSC_PREFIX.resolve()) or "/petscdir/" not in str(support.PETSC_PREFIX):
        support.skip("the installed tutorials are for Debian's PETSc 3.18")
    if support.petsc_defines("USE_COMPLEX") or support.petsc_defines("USE_64BIT_INDICES"):
        support.skip("the tutorials are for real scalars and 32-bit indices")


def check(cases):
    check_installation()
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
