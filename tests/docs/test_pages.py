#!/usr/bin/env python3
"""Runs the marked code of README.md and docs/*.md. The marker stands on the line before the fence:

    <!-- test -->               a block of shell commands, all of which must succeed
    <!-- test: file=NAME -->    a block that is saved as NAME, for later commands to use
    <!-- test: petsc4py -->     shell commands that are left out where this PETSc has no petsc4py

The blocks of a page run in order in one bash, in a copy of the tree with build/ already made and a HOME of its own.
"""
import os
import re
import shlex
import unittest
from pathlib import Path

import support

MARKER = re.compile(r"^ *<!-- *test\b.*-->", re.MULTILINE)
BLOCK = re.compile(r"^<!-- test(?:: file=(\S+)|: (petsc4py))? -->\n+```.*\n((?:.*\n)*?)```$", re.MULTILINE)
PAGES = sorted([*support.SOURCE.glob("README.md"), *support.SOURCE.glob("docs/*.md")])


def script(blocks):
    return "".join(f"printf %s {shlex.quote(code)} >{shlex.quote(name)}\n" if name else code
                   for name, needs_petsc4py, code in blocks if support.PETSC4PY or not needs_petsc4py)


def environment(home):
    """PATH stays the user's. mpiexec is allowed to run as root and on few cores."""
    return {**os.environ, "HOME": str(home), "BUILD": "build",
            "PYTHONPATH": str(support.PETSC4PY or ""),
            "OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
            "OMPI_MCA_rmaps_base_oversubscribe": "1", "OMPI_MCA_hwloc_base_binding_policy": "none"}


class Pages(unittest.TestCase):
    def test_marked_code_runs(self):
        self.assertTrue(any(BLOCK.search(page.read_text()) for page in PAGES), "no page has a marked block")
        for page in PAGES:
            with self.subTest(page=page.name):
                blocks = BLOCK.findall(page.read_text())
                self.assertEqual(len(blocks), len(MARKER.findall(page.read_text())), "a marker is malformed")
                if blocks:
                    self.assertNotRegex(script(blocks), r"\bmake (check|test|clean)\b", "this would disturb the tests")
                    tree = support.copy_source(Path(page.stem, "tsimexp"))
                    (tree / "build").symlink_to(support.BUILD)
                    (tree.parent / "page.sh").write_text(script(blocks))
                    support.succeed(["bash", "-exo", "pipefail", "../page.sh"], cwd=tree, env=environment(tree.parent))

    def test_every_public_function_is_listed(self):
        listed = (support.SOURCE / "docs" / "options.md").read_text()
        for header in (support.SOURCE / "include").glob("*.h"):
            for name in re.findall(r"^PETSC_EXTERN PetscErrorCode (\w+)", header.read_text(), re.MULTILINE):
                self.assertIn(f"`{name}()`", listed)

    def test_links_lead_somewhere(self):
        for page in PAGES:
            prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(), flags=re.DOTALL)
            for target in re.findall(r"\]\(([^)#:\s]+)(?:#[^)]*)?\)", prose):
                with self.subTest(page=page.name, target=target):
                    self.assertTrue((page.parent / target).exists(), "the link is broken")


unittest.main()
