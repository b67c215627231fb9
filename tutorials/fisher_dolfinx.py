#!/usr/bin/env python3
"""Fisher's equation u_t = Δu + u (1 - u) with DOLFINx 0.5: an oblique front, compared with its exact form.

    PYTHONPATH=build/python mpiexec -n 2 python3 tutorials/fisher_dolfinx.py

The whole weak form is the IFunction. himexp finds the mass matrix in it, and takes the Dirichlet rows as constraints.
"""
import sys

import numpy as np
import petsc4py

petsc4py.init(sys.argv)
import ufl  # noqa: E402 (PETSc must have its options first)
from dolfinx import fem, mesh  # noqa: E402
from mpi4py import MPI  # noqa: E402
from petsc4py import PETSc  # noqa: E402

import tsimexp  # noqa: E402 (this makes the types known)

HALF_WIDTH = 10.0


def front(x: np.ndarray, t: float) -> np.ndarray:
    return (1 + np.exp((0.8 * x[0] + 0.6 * x[1]) / np.sqrt(6) - 5 * t / 6)) ** -2


class Fisher:
    """Quadratic elements on a square, with the exact solution on its walls."""

    def __init__(self, cells: int) -> None:
        corners = [np.full(2, -HALF_WIDTH), np.full(2, HALF_WIDTH)]
        domain = mesh.create_rectangle(MPI.COMM_WORLD, corners, [cells, cells])
        space = fem.FunctionSpace(domain, ("Lagrange", 2))
        self.u, self.udot, self.exact = (fem.Function(space) for _ in range(3))
        self.shift = fem.Constant(domain, PETSc.ScalarType(0))

        u, udot, v = self.u, self.udot, ufl.TestFunction(space)
        form = (ufl.inner(udot - u * (1 - u), v) + ufl.inner(ufl.grad(u), ufl.grad(v))) * ufl.dx
        self.residual = fem.form(form)
        self.jacobian = fem.form(self.shift * ufl.derivative(form, udot) + ufl.derivative(form, u))
        self.work = fem.petsc.create_vector(self.residual)

        walls = fem.locate_dofs_geometrical(space, lambda x: np.isclose(abs(x).max(axis=0), HALF_WIDTH))
        self.bcs = [fem.dirichletbc(self.exact, walls)]

    def load(self, t: float, u: PETSc.Vec, udot: PETSc.Vec) -> None:
        """Copies the vectors of the TS into the forms. Setting the wall values here takes the place of lifting."""
        self.exact.interpolate(lambda x: front(x, t))
        u.copy(self.u.vector)
        udot.copy(self.udot.vector)
        fem.petsc.set_bc(self.u.vector, self.bcs)
        self.u.x.scatter_forward()
        self.udot.x.scatter_forward()

    def ifunction(self, ts: PETSc.TS, t: float, u: PETSc.Vec, udot: PETSc.Vec, f: PETSc.Vec) -> None:
        self.load(t, u, udot)
        with self.work.localForm() as local:
            local.zeroEntries()
        fem.petsc.assemble_vector(self.work, self.residual)
        self.work.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
        self.work.copy(f)
        fem.petsc.set_bc(f, self.bcs, u, -1)  # u - exact on the walls

    def ijacobian(self, ts: PETSc.TS, t: float, u: PETSc.Vec, udot: PETSc.Vec, shift: float,
                  J: PETSc.Mat, P: PETSc.Mat) -> None:
        self.shift.value = shift
        self.load(t, u, udot)
        P.zeroEntries()
        fem.petsc.assemble_matrix(P, self.jacobian, self.bcs)
        P.assemble()


def main() -> None:
    options = PETSc.Options()
    options.setValue("options_left", True)  # at the end, name the options that nothing has used
    problem = Fisher(options.getInt("cells", 20))
    problem.exact.interpolate(lambda x: front(x, 0))
    u = problem.exact.vector.copy()

    ts = PETSc.TS().create(MPI.COMM_WORLD)
    ts.setType("himexp")
    ts.setIFunction(problem.ifunction, u.duplicate())
    ts.setIJacobian(problem.ijacobian, fem.petsc.create_matrix(problem.jacobian))
    ts.setMaxTime(2)
    ts.setExactFinalTime(PETSc.TS.ExactFinalTime.MATCHSTEP)
    ts.setTolerances(rtol=1e-6, atol=1e-6)
    ts.setFromOptions()
    ts.solve(u)
    steps = ts.getStepNumber()
    if steps == 0:
        sys.exit("No step was taken: -ts_max_time and -ts_max_steps must be positive")

    problem.exact.interpolate(lambda x: front(x, ts.getSolveTime()))
    u.axpy(-1, problem.exact.vector)
    PETSc.Sys.Print(f"tsimexp: {tsimexp.__version__}\ntype: {ts.getType()}\nsteps: {steps}\n"
                    f"error: {u.norm(PETSc.NormType.INFINITY):.3e}")


if __name__ == "__main__":
    main()
