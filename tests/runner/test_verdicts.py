#!/usr/bin/env python3
"""tests/run.py must fail what fails: run a copy of it on a tree of made-up tests."""
import os
import shutil
import sys
from pathlib import Path

import support

area = Path("tests/area")
area.mkdir(parents=True)
Path("build", area).mkdir(parents=True)
shutil.copy(support.SOURCE / "tests" / "run.py", "tests")

(area / "program.c").write_text("""
// RUN: 2
// RUN: 1 -leak
// RUN-LONG: 1 -slow
#include <petscsys.h>
int main(int argc, char **argv)
{
  PetscBool leak;
  char     *memory;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(PetscOptionsHasName(NULL, NULL, "-leak", &leak));
  if (leak) PetscCall(PetscMalloc1(8, &memory));
  return PetscFinalize();
}
""")
support.succeed([*support.words("TSIMEXP_CC"), *support.words("TSIMEXP_CFLAGS"), area / "program.c",
                 "-o", "build" / area / "program", *support.words("TSIMEXP_LIBS")])
for name, command in {"test_fails": "exit 3", "test_skips": "exit 77", "test_hangs": "sleep 60"}.items():
    (area / f"{name}.sh").write_text(f"#!/bin/sh\n{command}\n")
    (area / f"{name}.sh").chmod(0o755)

runner = [sys.executable, "tests/run.py"]
environment = {**os.environ, "TSIMEXP_BUILD": str(Path("build").resolve())}
support.fail([*runner, "program", "fails", "skips"], "-leak: memory leak", "test_fails: exit status 3",
             "\n1 passed, 2 failed, 1 skipped\n", env=environment)
support.fail([*runner, "--timeout", "0.5", "hangs"], "no end after 0.5 s", "\n0 passed, 1 failed\n", env=environment)
support.fail([*runner, "slow"], "no test matches", env=environment)
assert support.succeed([*runner, "--long", "slow"], env=environment).endswith("\n1 passed, 0 failed\n")
