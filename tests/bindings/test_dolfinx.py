#!/usr/bin/env python3
"""A DOLFINx program with Dirichlet conditions."""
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
environment = {**os.environ, "PETSC_OPTIONS": f"-dll_append {support.LIBRARY}"}
for ranks, names in (1, ["himexp", "exprb43", "himexp2j"]), (2, ["himexp"]):
    print(support.succeed(support.on_ranks(ranks, PYTHON, program, *names), env=environment))
