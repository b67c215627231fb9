#!/usr/bin/env python3
"""Finding PETSc, installing dependencies, and rebuilding after a change."""
import os
import shutil
import unittest
from pathlib import Path

import outside
import support

CONFIG = support.SOURCE / "config"
NO_PETSC_NAMED = {"PETSC_DIR": "", "PETSC_ARCH": "", "SLEPC_DIR": ""}


def write(path, text, mode=0o644):
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    path.chmod(mode)


def mock_petsc(name, version="3.22.1"):
    """The files of an install that config/find_petsc.sh reads."""
    prefix = Path(name).resolve()
    write(prefix / "lib/pkgconfig/petsc.pc", f"prefix={prefix}\nName: PETSc\nDescription: mock\nVersion: {version}\n"
          "Cflags: -I${prefix}/include\nLibs: -L${prefix}/lib -lpetsc\n")
    shutil.copy(prefix / "lib/pkgconfig/petsc.pc", prefix / "lib/pkgconfig/PETSc.pc")
    write(prefix / "lib/petsc/conf/petscvariables", "CC = cc\nMPIEXEC = true\nBLASLAPACK_LIB = -lblas\n")
    write(prefix / "include/petscconf.h", f"/* {name} */\n")
    return prefix


def mock_slepc(name, petsc):
    prefix = Path(name).resolve()
    write(prefix / "lib/pkgconfig/slepc.pc", f"prefix={prefix}\nName: SLEPc\nDescription: mock\nVersion: 3.22.0\n"
          "Requires: PETSc >= 3.22\nCflags: -I${prefix}/include\nLibs: -L${prefix}/lib -lslepc\n")
    write(prefix / "include/slepcconf.h", f'#define SLEPC_PETSC_DIR "{petsc}"\n#define SLEPC_PETSC_ARCH ""\n')
    return prefix


def environment(**settings):
    return {**os.environ, **NO_PETSC_NAMED, **{name: str(value) for name, value in settings.items()}}


class Configure(support.InOwnFolder):
    def test_in_place_and_prefix_installs(self):
        petsc = mock_petsc("petsc/arch")
        slepc = mock_slepc("slepc/arch", petsc)
        both = mock_slepc("both", mock_petsc("both"))
        for settings, expected in [(dict(PETSC_DIR="petsc", PETSC_ARCH="arch", SLEPC_DIR="slepc"), (petsc, slepc)),
                                   (dict(PETSC_DIR=both), (both, both)),
                                   (dict(PKG_CONFIG_PATH=both / "lib/pkgconfig"), (both, both))]:
            found = support.succeed([CONFIG / "find_petsc.sh"], env=environment(**settings))
            for prefix, name in zip(expected, ("petsc", "slepc")):
                self.assertIn(f"-Wl,-rpath,{prefix}/lib -L{prefix}/lib -l{name}", found)

    def test_wrong_settings(self):
        petsc = mock_petsc("petsc")
        for settings, message in [(dict(PETSC_DIR="nowhere"), "no built PETSc in PETSC_DIR=nowhere"),
                                  (dict(PETSC_DIR=mock_petsc("old", "3.17.4")), "3.18 or later"),
                                  (dict(PETSC_DIR=petsc, SLEPC_DIR="nowhere"), "no built SLEPc"),
                                  (dict(PETSC_DIR=petsc, SLEPC_DIR=mock_slepc("slepc", mock_petsc("other"))),
                                   "was built for the PETSc in")]:
            for script in "find_petsc.sh", "dependencies.sh":
                support.fail([CONFIG / script], message, env=environment(**settings))

    def test_missing_packages(self):
        """On a PATH of mock package tools and the few real commands that the scripts use."""
        tools = Path("tools").resolve()
        tools.mkdir()
        for name in "dirname", "grep", "env":
            (tools / name).symlink_to(shutil.which(name))
        bare = environment(PATH=tools, PYTHON="missing")
        support.fail([CONFIG / "dependencies.sh"], "install your system's equivalents", "slepc-dev", env=bare)

        write(tools / "apt-get", '#!/bin/sh\necho "apt-get $*"\n[ "$1" = update ]\n', 0o755)
        write(tools / "dpkg-query", '#!/bin/sh\n[ "$4" = gcc ] && echo "install ok installed"\n', 0o755)
        write(tools / "sudo", '#!/bin/sh\necho "sudo $1"\nexec "$@"\n', 0o755)
        for user in 0, 1000:
            write(tools / "id", f"#!/bin/sh\necho {user}\n", 0o755)
            output = support.fail([CONFIG / "dependencies.sh"], "as root, run: apt-get install", env=bare)
            self.assertRegex(output, r"apt-get install -qq .* petsc-dev slepc-dev .* python3-h5py")
            self.assertNotIn(" gcc ", output)
            self.assertEqual("sudo apt-get" in output, user != 0)

    def test_rebuilds_after_a_change_only(self):
        sources = support.copy_source("sources")
        write(sources / "empty.c", "int empty;\n")
        petsc = mock_slepc("petsc", mock_petsc("petsc"))

        def compiles(*settings):
            command = outside.make("-C", sources, "build/obj/empty.o", *settings)
            return "CC " in support.succeed(command, env=environment(PETSC_DIR=petsc))

        self.assertEqual([compiles(), compiles(), compiles("CFLAGS=-Os"), compiles("CFLAGS=-Os")],
                         [True, False, True, False])
        write(petsc / "include/petscconf.h", "/* configured again */\n")
        self.assertTrue(compiles("CFLAGS=-Os"))


unittest.main()
