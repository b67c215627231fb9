#!/usr/bin/env python3
"""Fisher's equation u_t = u_xx + u (1 - u) with petsc4py: a travelling front, compared with its exact form.

    PYTHONPATH=build/python mpiexec -n 2 python3 tutorials/fisher.py
    mpiexec -n 2 python3 tutorials/fisher.py -dll_append build/lib/libtsimexp.so
"""
import sys

import numpy as np
import petsc4py

petsc4py.init(sys.argv)
from petsc4py import PETSc  # noqa: E402 (PETSc must have its options first)

# Either of the two makes the types known
if not PETSc.Options().hasName("dll_append"):
    import tsimexp  # noqa: F401

LEFT, RIGHT = -40.0, 60.0


def front(x: np.ndarray, t: float) -> np.ndarray:
    return (1 + np.exp(x / np.sqrt(6) - 5 * t / 6)) ** -2


class Fisher:
    """The stiff linear part L u goes in the IFunction, and the reaction N(u) in the RHSFunction."""

    def __init__(self, cells: int) -> None:
        dx = (RIGHT - LEFT) / cells
        self.L = PETSc.Mat().createAIJ(cells, nnz=(3, 2))
        rows = range(*self.L.getOwnershipRange())
        for i in rows:
            neighbours = [j for j in (i - 1, i + 1) if 0 <= j < cells]
            self.L[i, [i, *neighbours]] = np.array([-len(neighbours)] + [1] * len(neighbours)) / dx**2
        self.L.assemble()
        self.x = LEFT + dx * (np.array(rows) + 0.5)

    def ifunction(self, ts: PETSc.TS, t: float, u: PETSc.Vec, udot: PETSc.Vec, f: PETSc.Vec) -> None:
        self.L.mult(u, f)
        f.aypx(-1, udot)

    def ijacobian(self, ts: PETSc.TS, t: float, u: PETSc.Vec, udot: PETSc.Vec, shift: float,
                  J: PETSc.Mat, P: PETSc.Mat) -> None:
        self.L.copy(P, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        P.scale(-1)
        P.shift(shift)

    def reaction(self, ts: PETSc.TS, t: float, u: PETSc.Vec, f: PETSc.Vec) -> None:
        f.array[:] = u.array_r * (1 - u.array_r)

    def reaction_jacobian(self, ts: PETSc.TS, t: float, u: PETSc.Vec, J: PETSc.Mat, P: PETSc.Mat) -> None:
        P.zeroEntries()
        P.setDiagonal(1 - 2 * u)


def main() -> None:
    PETSc.Options().setValue("options_left", True)  # at the end, name the options that nothing has used
    problem = Fisher(PETSc.Options().getInt("cells", 1000))
    u, exact = problem.L.createVecs()
    u.array[:] = front(problem.x, 0)

    ts = PETSc.TS().create()
    ts.setType("himexp")
    ts.setIFunction(problem.ifunction, u.duplicate())
    ts.setIJacobian(problem.ijacobian, problem.L.duplicate())
    ts.setRHSFunction(problem.reaction, u.duplicate())
    ts.setRHSJacobian(problem.reaction_jacobian, problem.L.duplicate())
    ts.setTimeStep(0.01)
    ts.setMaxTime(5)
    ts.setTolerances(rtol=1e-6, atol=1e-6)
    ts.setExactFinalTime(PETSc.TS.ExactFinalTime.MATCHSTEP)
    ts.setFromOptions()
    ts.solve(u)
    if ts.getStepNumber() == 0:
        sys.exit("No step was taken: -ts_max_time and -ts_max_steps must be positive")

    exact.array[:] = front(problem.x, ts.getSolveTime())
    error = (u - exact).norm(PETSc.NormType.INFINITY)
    PETSc.Sys.Print(f"type: {ts.getType()}\nsteps: {ts.getStepNumber()}\nerror: {error:.3e}")


if __name__ == "__main__":
    main()
