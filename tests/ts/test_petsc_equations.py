"""PETSc's programs with a singular or changing M, an IFunction that is nonlinear in u', index 2, or a rough f."""
from petsc_equations import ADVECTION, HEATED_FLOW, NAVIER_STOKES, RADIATION, TIGHT, fixed_steps
from petsc_tutorials import BDF, RK, Case, check

check([
    Case("ex36.c", "-ts_max_time 0.05", f"{BDF} {TIGHT}", limits=dict(himexp=(1e-6, 1000))),
    Case("../tests/ex15.c", "-snes_fd -var nonconservative", f"{BDF} {TIGHT}", limits=dict(himexp=(1e-6, 80))),
    Case("../tests/ex15.c", "-snes_fd -var transientvar", f"{BDF} {TIGHT}", limits=dict(himexp=(1e-6, 80))),
    # Its initial values do not meet the boundary condition. The reference is good to 1.5e-6.
    Case("ex10.c", RADIATION + " -rd_jacobian analytic", fixed_steps(1e-4) + " -pc_type lu", ranks=(1, 2),
         limits=dict(himexp=(3e-6, 250))),
    Case("ex46.c", NAVIER_STOKES + " -mms 2", fixed_steps(5e-4), limits=dict(himexp=(3e-6, 50))),
    # Before each step it takes the mean out of the pressure, which PETSc reports as a changed solution
    Case("ex76.c", HEATED_FLOW + " -sol_type cubic", fixed_steps(4e-3), limits=dict(himexp=(1e-6, 60))),
    # A mode at the middle is unstable, so a solve must leave no error in the flat part there.
    # The limiter makes f rough, and costs every method some tolerances: bdf has errors of 2e-5, 6e-6 and 2e-6
    *(Case("multirate/ex5.c multirate/finitevolume1d.c", ADVECTION, RK,
           ours=f"-ts_rtol {tolerance} -ts_atol {tolerance} {jacobian}", limits=dict(himexp=limits))
      for jacobian in ("", "-snes_mf")
      for tolerance, limits in ((1e-5, (2e-4, 450)), (1e-6, (3e-5, 900)), (3e-7, (1.5e-5, 1300)))),
])
