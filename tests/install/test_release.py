#!/usr/bin/env python3
"""Installing from the source archive and from a git URL serves an outside program once the sources are gone."""
import os
import shutil
import unittest
from pathlib import Path

import outside
import support


def setUpModule():
    """A repository of the files as they are now, which also works in an unpacked archive."""
    global ORIGIN
    ORIGIN = support.copy_source("origin")
    git = ["git", "-C", ORIGIN, "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for arguments in ["init"], ["add", "."], ["commit", "--no-gpg-sign", "--no-verify", "-m", "Sources"]:
        support.succeed(git + arguments)


class Release(support.InOwnFolder):
    def install_and_use(self, sources):
        prefix = Path("prefix").resolve()
        support.succeed(outside.make("-C", sources, "install", f"PREFIX={prefix}", "CFLAGS=-O0"))
        shutil.rmtree(sources)
        environment = {name: value for name, value in os.environ.items() if name not in ("CFLAGS", "LDFLAGS")}
        environment["PKG_CONFIG_PATH"] = str(prefix / "lib" / "pkgconfig")
        shutil.copytree(outside.APPLICATION, "application")

        support.succeed(["make", "-C", "application"], env=environment)
        outside.check_runs("application/heat", ranks=2)

        with self.subTest("CMake"):
            if not shutil.which("cmake"):
                self.skipTest("CMake is not installed")
            support.succeed(["cmake", "-S", "application", "-B", "cmake"], env=environment)
            support.succeed(["cmake", "--build", "cmake"], env=environment)
            outside.check_runs("cmake/heat")

        outside.build_without_tsimexp("unaware")
        plugin = support.succeed(["pkg-config", "--variable=plugin", "tsimexp"], env=environment).strip()
        outside.check_loads("./unaware", plugin, ranks=2)
        for versioned in Path(plugin).parent.glob("libtsimexp.so.*"):
            outside.check_loads("./unaware", versioned)

    def test_archive(self):
        support.succeed(outside.make("-C", ORIGIN, "dist"))
        [archive] = (ORIGIN / "build").glob("tsimexp-*.tar.gz")
        shutil.unpack_archive(archive)
        self.install_and_use(archive.name.removesuffix(".tar.gz"))

    def test_git_url(self):
        support.succeed(["git", "clone", ORIGIN.as_uri(), "clone"])
        self.install_and_use("clone")


if not shutil.which("git"):
    support.skip("git is not installed")
unittest.main()
