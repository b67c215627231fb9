#!/usr/bin/env python3
"""The DOLFINx tutorial, and a program with each way of writing Dirichlet conditions."""
import os

import support

# Debian's DOLFINx is for Debian's Python and its default PETSc, which must be the one that the library was built for
PYTHON = "/usr/bin/python3"
PROBE = "import dolfinx, petsc4py; print(dolfinx.__version__, petsc4py.get_config()['PETSC_DIR'])"

probe = support.attempt([PYTHON, "-c", PROBE]) if os.path.exists(PYTHON) else None
if not probe or probe.returncode:
    support.skip(f"{PYTHON} has no DOLFINx")
version, prefix = probe.stdout.split()[-2:]
if not version.startswith("0.5."):
    support.skip(f"the program is written for DOLFINx 0.5, not {version}")
if not (os.path.exists(prefix) and support.PETSC_PREFIX.samefile(prefix)):
    support.skip(f"DOLFINx uses another PETSc, in {prefix}")

program = support.SOURCE / "tests" / "bindings" / "allen_cahn_dolfinx.py"
tutorial = support.SOURCE / "tutorials" / "fisher_dolfinx.py"
environment = {**support.python_environment(), "XDG_CACHE_HOME": os.getcwd()}

# Quadratic elements: halving the cells must divide the error against the exact solution by 8 or more, on any ranks
coarse, fine, parallel = (
    float(support.summary(support.succeed(support.on_ranks(ranks, PYTHON, tutorial, "-cells", cells),
                                          env=environment))["error"]) for ranks, cells in ((1, 10), (1, 20), (2, 20)))
assert fine < min(coarse / 8, 1e-3) and abs(parallel - fine) < 1e-5, (coarse, fine, parallel)

for ranks, names in (1, ["himexp", "exprb43", "himexp2j"]), (2, ["himexp"]):
    print(support.succeed(support.on_ranks(ranks, PYTHON, program, *names), env=environment))
