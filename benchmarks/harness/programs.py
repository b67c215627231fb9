"""Starts a program of the build folder and reads the `name: value` lines that it prints."""
import os
import shlex
import subprocess
import sys
from dataclasses import dataclass, field
from pathlib import Path

# One thread a rank, and no search for networks at each of the many starts
ENVIRONMENT = {
    "OPENBLAS_NUM_THREADS": "1",
    "OMP_NUM_THREADS": "1",
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self,vader",
    "OMPI_MCA_ess_singleton_isolated": "1",
}


@dataclass
class Output:
    status: str  # "ok", "failed" or "cut off"
    text: str = ""
    values: dict[str, str] = field(default_factory=dict)

    def number(self, name: str) -> float:
        return float(self.values[name].split()[0])

    def complaint(self) -> str:
        """The first line of PETSc's error message."""
        lines = [line.partition("PETSC ERROR:")[2].strip() for line in self.text.splitlines()]
        return " ".join([line for line in lines if line and not line.startswith("---")][:2]) or self.status


@dataclass(frozen=True)
class Build:
    folder: Path

    def results(self, name: str) -> Path:
        folder = self.folder / "benchmark" / name
        folder.mkdir(parents=True, exist_ok=True)
        return folder

    def run(self, program: str, options: str, timeout: float | None = None, ranks: int = 1,
            weigh: bool = False) -> Output:
        """`weigh` adds the value `peak bytes`, and is for runs without a timeout."""
        launcher = [*shlex.split(os.environ.get("MPIEXEC", "mpiexec")), "-n", str(ranks)] if ranks > 1 else []
        if weigh:
            launcher = [sys.executable, "-I", str(Path(__file__).with_name("peak_memory.py")), *launcher]
        command = [*launcher, str(self.folder / program), *shlex.split(options)]
        if "cvode" in command:
            command += ["-dll_append", str((self.folder / "lib" / "libtscvode.so").resolve())]
        try:
            process = subprocess.run(command, env={**ENVIRONMENT, **os.environ}, timeout=timeout, text=True,
                                     stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
        except subprocess.TimeoutExpired:
            return Output("cut off")
        values: dict[str, str] = {}
        for line in process.stdout.splitlines():
            name, _, value = line.strip().partition(": ")
            values[name] = value
        return Output("failed" if process.returncode else "ok", process.stdout, values)

    def run_or_stop(self, program: str, options: str, ranks: int = 1, weigh: bool = False) -> Output:
        output = self.run(program, options, ranks=ranks, weigh=weigh)
        if output.status != "ok":
            raise SystemExit(f"{program} {options}\nfailed: {output.complaint()}")
        return output
