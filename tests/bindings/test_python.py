#!/usr/bin/env python3
"""The petsc4py tutorial."""
import os
import sys

import fisher_front
import support

# Only the petsc4py of the PETSc that the library was built for will do
places = [support.PETSC_PREFIX / "lib", support.PETSC_PREFIX / "lib" / "python3" / "dist-packages"]
place = next((place for place in places if (place / "petsc4py").is_dir()), None)
if not place:
    support.skip(f"there is no petsc4py in {support.PETSC_PREFIX}")

fisher_front.check(sys.executable, support.SOURCE / "tutorials" / "fisher.py", "-dll_append", support.LIBRARY,
                   env={**os.environ, "PYTHONPATH": str(place)})
