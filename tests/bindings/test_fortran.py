#!/usr/bin/env python3
"""The Fortran tutorial."""
import shutil

import fisher_front
import support

compiler = support.words("TSIMEXP_FC")
if not (compiler and shutil.which(compiler[0]) and (support.PETSC_PREFIX / "include" / "petscts.mod").exists()):
    support.skip("this PETSc has no Fortran interface")

# PETSc's macros expand to long lines
long_lines = ["-ffree-line-length-none"] if "GNU Fortran" in support.succeed([*compiler, "--version"]) else []
support.succeed([*compiler, *long_lines, *support.words("TSIMEXP_CFLAGS"), support.SOURCE / "tutorials" / "fisher.F90",
                 "-o", "fisher", support.LIBRARY, f"-Wl,-rpath,{support.LIBRARY.parent}",
                 *support.words("TSIMEXP_LIBS")])
fisher_front.check("./fisher")
