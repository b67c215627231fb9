"""Runs decay.c, and knows its exact solution."""
import re

import numpy as np

import support

PROGRAM = support.BUILD / "tests" / "output" / "decay"
COMPLEX = support.petsc_defines("USE_COMPLEX")


def require_hdf5():
    if not support.petsc_defines("HAVE_HDF5"):
        support.skip("this PETSc has no HDF5")


def command(options, ranks=1):
    return support.on_ranks(ranks, PROGRAM, *options.split())


def run(options, ranks=1):
    output = support.succeed(command(options + " -malloc_dump", ranks))
    assert not re.search(r"^\[ *\d+\]", output, re.MULTILINE), "memory leak:\n" + output
    return support.summary(output)


def refuse(options, *phrases, ranks=2):
    """The run must end before its first step, with a message of ours."""
    output = support.fail(command(options + " -ts_monitor", ranks), *phrases)
    assert " TS dt " not in output and "HDF5-DIAG" not in output, output


def exact(file, field, time):
    z, y, x = np.meshgrid(*(file["mesh"][axis][()] for axis in "zyx"), indexing="ij")
    return np.squeeze((field + 1) * (1 + x + 10 * y + 100 * z) * np.exp(-time))


def stored(file, frame, field=0):
    values = file[f"frames/{frame}/field{field}"][()]
    return values[..., 0] if COMPLEX else values
