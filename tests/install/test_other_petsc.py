#!/usr/bin/env python3
"""Loading the library into a program that uses another PETSc is an error that names the cause."""
import os
import unittest
from pathlib import Path

import outside
import support


def configuration(prefix):
    return (prefix / "include" / "petscconf.h").read_text()


# Debian's real, complex and 64-bit builds, and any others that the user lists
CANDIDATES = [*Path("/usr/lib/petscdir").glob("*/*-linux-*"),
              *map(Path, os.environ.get("TSIMEXP_OTHER_PETSC", "").split())]
OTHERS = [prefix for prefix in sorted(CANDIDATES)
          if (prefix / "lib" / "pkgconfig" / "petsc.pc").exists()
          and configuration(prefix) != configuration(support.PETSC_PREFIX)]


class OtherPetsc(unittest.TestCase):
    def test_refused(self):
        for prefix in OTHERS:
            with self.subTest(prefix=prefix):
                flags = support.succeed(["pkg-config", "--cflags", "--libs", prefix / "lib/pkgconfig/petsc.pc"])
                outside.build_without_tsimexp("heat", [*flags.split(), f"-Wl,-rpath,{prefix}/lib", "-lm"])
                output = support.fail(["./heat", "-dll_append", support.LIBRARY, "-ts_type", "himexp2j"])
                self.assertRegex(output, r"(?i)tsimexp.* built (for|with|against) ")


if not OTHERS:
    support.skip("no second PETSc is installed")
unittest.main()
