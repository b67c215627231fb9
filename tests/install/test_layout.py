#!/usr/bin/env python3
"""What gets installed and removed, what the library exports, and the headers as C++."""
import os
import re
import shutil
import sys
import unittest
from pathlib import Path

import outside
import support

HEADERS = sorted((support.SOURCE / "include").glob("*.h"))
MODULE = support.SOURCE / "python" / "tsimexp"
MAKE = ["make", "-C", support.SOURCE, f"BUILD={os.path.relpath(support.BUILD, support.SOURCE)}"]


def version():
    return re.findall(r"#define TSIMEXP_VERSION_\w+ +(\d+)", (support.SOURCE / "include" / "tsimexp.h").read_text())


class Layout(support.InOwnFolder):
    def test_staged_install_and_uninstall(self):
        stage = Path("a stage").resolve()
        places = [f"DESTDIR={stage}", "PREFIX=/opt/tsimexp"]
        support.succeed([*MAKE, "install", *places])
        soname, full_name = (f"libtsimexp.so.{'.'.join(version()[:parts])}" for parts in (2, 3))
        root = stage / "opt" / "tsimexp"
        [module] = root.glob("lib/python3*/site-packages/tsimexp")
        module_files = ["build.json", *(path.name for path in MODULE.iterdir() if path.is_file())]
        self.assertEqual(outside.files_under(root), sorted([
            *(f"include/{header.name}" for header in HEADERS), "lib/libtsimexp.so", f"lib/{soname}", f"lib/{full_name}",
            "lib/pkgconfig/tsimexp.pc", *(str(module.relative_to(root) / name) for name in module_files)]))
        self.assertEqual((root / "lib" / "libtsimexp.so").resolve(), root / "lib" / full_name)

        dynamic_section = support.succeed(["readelf", "-d", root / "lib" / full_name])
        self.assertIn(f"[{soname}]", dynamic_section)
        description = (root / "lib" / "pkgconfig" / "tsimexp.pc").read_text()
        self.assertIn("prefix=/opt/tsimexp\n", description)
        self.assertIn(f"Version: {'.'.join(version())}\n", description)
        for temporary in stage, support.BUILD:
            self.assertNotIn(str(temporary), description + dynamic_section.replace(str(root), "")
                             + (module / "build.json").read_text())

        if support.PETSC4PY:
            probe = "import tsimexp; print(open('/proc/self/maps').read(), tsimexp.__version__)"
            output = support.succeed([sys.executable, "-c", probe], env=support.python_environment(module.parent))
            self.assertIn(str(root / "lib" / full_name), output)
            self.assertEqual(output.split()[-1], ".".join(version()))

        (root / "lib" / "libother.so").touch()
        support.succeed([*MAKE, "uninstall", *places, "PETSC_DIR=/gone", "PYTHON=gone"])
        self.assertEqual(outside.files_under(root), ["lib/libother.so"])
        self.assertFalse(module.exists(), "Python would import the empty folder")

    def test_module_goes_where_python_looks(self):
        home = {**os.environ, "HOME": os.getcwd(), "PYTHON": sys.executable}
        home.pop("PYTHONUSERBASE", None)
        folder = support.succeed([support.SOURCE / "config" / "python_dir.sh", Path(".local/lib").resolve()], env=home)
        self.assertEqual(folder, support.attempt([sys.executable, "-m", "site", "--user-site"], env=home).stdout)

    def test_folder_with_an_awkward_name(self):
        """Links a tutorial there, against the library that is already built."""
        tree = support.copy_source("a user's folder, #2")
        (tree / "build" / "lib").mkdir(parents=True)
        for library in support.LIBRARY.parent.glob("libtsimexp.so*"):
            shutil.copy(library, tree / "build" / "lib", follow_symlinks=False)
        support.succeed(outside.make("-C", tree, "-o", "build/lib/libtsimexp.so", "CFLAGS=-O0", "TUTORIAL_OBJECTS=",
                                     "build/bin/front"))
        shutil.copy(tree / "build" / "bin" / "front", "copied")
        self.assertIn("steps:", support.succeed(["./copied"]))
        self.assertIn("steps:", support.succeed([tree.rename("moved") / "build" / "bin" / "front"]))
        support.fail([*MAKE, "BUILD=two words"], "must be a path without blanks")

    def test_relative_prefix(self):
        support.fail([*MAKE, "install", f"DESTDIR={os.getcwd()}/", "PREFIX=here"], "must be an absolute path")

    def test_exports_are_the_public_api(self):
        declared = {"PetscDLLibraryRegister_tsimexp"}
        for header in HEADERS:
            declared.update(re.findall(r"^PETSC_EXTERN [^(;\[]*?(\w+)[(;\[]", header.read_text(), re.MULTILINE))
        symbols = support.succeed(["nm", "-D", "--defined-only", support.LIBRARY])
        self.assertEqual({line.split()[-1] for line in symbols.splitlines()}, declared)

    def test_cxx(self):
        compiler = support.words("TSIMEXP_CXX")
        if not (compiler and shutil.which(compiler[0])):
            self.skipTest("this PETSc was built without C++")
        includes = [f"-I{support.SOURCE}/include",
                    *(re.sub("^-I", "-isystem", flag) for flag in support.words("TSIMEXP_CFLAGS"))]
        for header in HEADERS:
            Path("header.cxx").write_text(f"#include <{header.name}>\n")
            support.succeed([*compiler, "-Wall", "-Wextra", "-Werror", "-fsyntax-only", *includes, "header.cxx"])
        shutil.copy(outside.APPLICATION / "heat.c", "heat.cxx")
        support.succeed([*compiler, *includes, "-o", "heat", "heat.cxx", support.LIBRARY,
                         f"-Wl,-rpath,{support.LIBRARY.parent}", *support.words("TSIMEXP_LIBS")])
        outside.check_runs("./heat")


unittest.main()
