#!/usr/bin/env python3
"""The module tsimexp, and the petsc4py tutorial."""
import json
import os
import shutil
import sys
import unittest
from pathlib import Path

import fisher_front
import support

TUTORIAL = support.SOURCE / "tutorials" / "fisher.py"
IMPORT = [sys.executable, "-c", "import tsimexp"]


class Python(support.InOwnFolder):
    def test_tutorial(self):
        fisher_front.check(sys.executable, TUTORIAL, env=support.python_environment())

    def test_module(self):
        for ranks in 1, 2:
            command = support.on_ranks(ranks, sys.executable, Path(__file__).with_name("module_cases.py"))
            support.succeed(command, env=support.python_environment())

    def test_plugin_with_and_without_the_module(self):
        os.symlink(support.LIBRARY.parent, "lib")
        plugin = ["-dll_append", "lib/libtsimexp.so"]
        output = support.succeed([sys.executable, TUTORIAL, *plugin], env=support.python_environment("nowhere"))
        self.assertEqual(support.summary(output)["type"], "himexp")
        program = "import sys, petsc4py; petsc4py.init(sys.argv); import tsimexp; tsimexp.PhiSolver().create().view()"
        self.assertIn("type: auto", support.succeed([sys.executable, "-c", program, *plugin],
                                                    env=support.python_environment()))

    def test_another_petsc_is_refused(self):
        """Only one petsc4py need be installed, so it is the module that claims another PETSc."""
        module = Path(shutil.copytree(support.BUILD / "python" / "tsimexp", "tsimexp"))
        build = {**json.loads((module / "build.json").read_text()), "library": str(support.LIBRARY)}
        Path("other/lib").mkdir(parents=True)
        Path("other/lib/libpetsc.so").touch()
        changes = [("petsc_version", "3.17.4", "built for PETSc 3.17"),
                   ("scalars", "real" if build["scalars"] == "complex" else "complex", "uses another PETSc"),
                   ("index_bits", 96 - build["index_bits"], "uses another PETSc"),
                   ("petsc_prefix", os.path.abspath("other"), "uses another PETSc"),
                   ("library", "gone.so", "cannot load its library")]
        for key, value, message in changes:
            (module / "build.json").write_text(json.dumps({**build, key: value}))
            support.fail(IMPORT, "ImportError: tsimexp", message, env=support.python_environment(os.getcwd()))

    def test_without_petsc4py(self):
        support.fail([sys.executable, "-S", *IMPORT[1:]], "tsimexp needs petsc4py",
                     env={**os.environ, "PYTHONPATH": str(support.BUILD / "python")})


if not support.PETSC4PY:
    support.skip(f"there is no petsc4py in {support.PETSC_PREFIX}")
unittest.main()
