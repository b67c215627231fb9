"""What the script tests share."""
import os
import shlex
import shutil
import subprocess
import sys
import unittest
from pathlib import Path

SOURCE = Path(os.environ["TSIMEXP_SOURCE"])
BUILD = Path(os.environ["TSIMEXP_BUILD"])
LIBRARY = BUILD / "lib" / "libtsimexp.so"
PETSC_PREFIX = Path(os.environ["TSIMEXP_PETSC_PREFIX"])
# The folder that holds the petsc4py of that PETSc, or None
PETSC4PY = next((place for place in (PETSC_PREFIX / "lib", PETSC_PREFIX / "lib" / "python3" / "dist-packages")
                 if (place / "petsc4py").is_dir()), None)


def words(variable):
    return shlex.split(os.environ[variable])


def petsc_defines(name, prefix=PETSC_PREFIX):
    return f"#define PETSC_{name} " in (prefix / "include" / "petscconf.h").read_text()


def skip(reason):
    print(reason)
    sys.exit(77)


def python_environment(module_folder=BUILD / "python"):
    """One in which the module tsimexp and its petsc4py can be imported."""
    return {**os.environ, "PYTHONPATH": os.pathsep.join(map(str, [module_folder, PETSC4PY or ""]))}


def on_ranks(ranks, *command):
    return [*words("MPIEXEC"), "-n", str(ranks), *map(str, command)] if ranks > 1 else list(map(str, command))


def attempt(command, **options):
    return subprocess.run(list(map(str, command)), stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True,
                          errors="replace", timeout=280, **options)


def succeed(command, **options):
    """Returns the output of a command that must succeed."""
    result = attempt(command, **options)
    assert result.returncode == 0, f"{shlex.join(result.args)} ended with {result.returncode}:\n{result.stdout}"
    return result.stdout


def fail(command, *phrases, **options):
    """Returns the output of a command that must fail with a message, not with a crash."""
    result = attempt(command, **options)
    assert result.returncode != 0, f"{shlex.join(result.args)} succeeded:\n{result.stdout}"
    for phrase in phrases:
        assert phrase in result.stdout, f"{shlex.join(result.args)} did not say '{phrase}':\n{result.stdout}"
    assert "Caught signal number 11" not in result.stdout and "Segmentation" not in result.stdout, result.stdout
    return result.stdout


def summary(output):
    """The `name: value` lines of a tutorial's output."""
    return dict(line.rstrip().split(": ", 1) for line in output.splitlines() if ": " in line.rstrip())


def copy_source(destination):
    """Keeps the files' times, so that an existing build stays up to date."""
    def unwanted(folder, names):
        return [name for name in names if name in (".git", ".mypy_cache", "__pycache__", "build")
                or Path(folder, name) == BUILD]
    return Path(shutil.copytree(SOURCE, destination, ignore=unwanted)).resolve()


class InOwnFolder(unittest.TestCase):
    """Each case starts in an empty folder."""

    def setUp(self):
        self.addCleanup(os.chdir, os.getcwd())
        os.mkdir(self._testMethodName)
        os.chdir(self._testMethodName)
