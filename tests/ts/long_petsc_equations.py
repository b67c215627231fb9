"""More of PETSc's programs that are nonlinear in u' or of index 2, with their other options and on two ranks."""
from petsc_equations import HEATED_FLOW, NAVIER_STOKES, PARTICLES, RADIATION, TIGHT, fixed_steps
from petsc_tutorials import BDF, Case, check

BOTH = (1, 2)

check([
    Case("ex36.c", "", f"{BDF} {TIGHT}", limits=dict(himexp=(1e-6, 3000))),
    Case("ex10.c", RADIATION + " -rd_jacobian fd_coloring", fixed_steps(2.5e-5) + " -pc_type lu", BOTH,
         limits=dict(himexp=(1e-6, 250))),
    Case("ex10.c", RADIATION + " -rd_discretization fe -rd_quadrature lobatto2 -rd_jacobian analytic",
         fixed_steps(2.5e-5) + " -pc_type lu", BOTH, limits=dict(himexp=(1e-6, 250))),
    Case("ex46.c", NAVIER_STOKES + " -mms 1", fixed_steps(5e-4), BOTH, limits=dict(himexp=(3e-6, 50))),
    Case("ex46.c", NAVIER_STOKES + " -mms 2 -dm_refine 1", fixed_steps(5e-4), BOTH, limits=dict(himexp=(3e-6, 60))),
    Case("ex76.c", HEATED_FLOW + " -sol_type cubic", fixed_steps(1e-3), BOTH, limits=dict(himexp=(1e-6, 60))),
    # Speeds of 100, and a start that the reference resolves only to 1e-6
    Case("ex76.c", HEATED_FLOW + " -sol_type cubic_trig", fixed_steps(1e-4), limits=dict(himexp=(3e-6, 150))),
    Case("ex77.c", PARTICLES, fixed_steps(4e-3), limits=dict(himexp=(1e-6, 30))),
])
