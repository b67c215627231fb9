"""One of PETSc's tutorials for each kind of application."""
from petsc_tutorials import BDF, CAHN_HILLIARD, CN, FOUND_WRONG, HUMP, PATIENT_BDF, RK, Case, check

BOTH = (1, 2)
PLEX = "-dm_plex_simplex 0 -dm_plex_box_faces 4,4 -temp_petscspace_degree 2 -sol_type quadratic_trig"

check([
    Case("ex2.c", "-ts_max_time 1", ranks=BOTH, limits=dict(himexp2j=(2e-6, 3000), himexp=(1e-7, 50))),
    Case("ex13.c", "-ts_max_time 0.05", RK, BOTH, limits=dict(himexp2j=(1e-4, 1500), himexp=(1e-7, 200))),
    Case("ex16.c", limits=dict(himexp2j=(5e-7, 4000), himexp=(1e-7, 150))),
    Case("ex17.c", "-ts_max_time 0.02", ranks=BOTH, limits=dict(himexp2j=(2e-5, 1000), himexp=(2e-7, 150))),
    Case("ex15.c", "-ts_max_time 0.01", limits=dict(himexp2j=(5e-5, 800), himexp=(5e-7, 150))),
    Case("ex22.c", "-ts_max_time 0.1", ranks=BOTH, limits=dict(himexp2j=(1e-5, 300), himexp=(1e-6, 80))),
    Case("ex25.c", "-ts_max_time 1", "-ts_type arkimex -ts_arkimex_fully_implicit -pc_type lu", BOTH,
         limits=dict(himexp2j=(1e-5, 1500), himexp=(1e-7, 200))),
    Case("advection-diffusion-reaction/ex5.c advection-diffusion-reaction/reaction_diffusion.c",
         "-da_grid_x 21 -da_grid_y 21 -ts_max_time 50", RK, BOTH,
         limits=dict(himexp2j=(5e-6, 400), himexp=(5e-7, 150))),
    Case("ex40.c", "-ts_trajectory_type memory -ts_max_time 12", CN,
         limits=dict(himexp2j=(1e-7, 200), himexp=(1e-6, 300))),
    Case("ex45.c", PLEX + " -ts_max_time 0.2", ranks=BOTH, limits=dict(himexp2j=(1e-6, 2000), himexp=(1e-7, 50))),
    Case("ex22f.F90", "-ts_max_time 0.1", ranks=BOTH, limits=dict(himexp2j=(1e-5, 300), himexp=(1e-6, 80))),
    # Two Jacobians that are wrong, and one that changes in few of many rows. A trajectory takes 64 steps at least.
    Case("ex50.c", "-E 100 -ts_trajectory_type memory -ts_max_time 0.2", RK, view=FOUND_WRONG,
         limits=dict(himexp=(2e-5, 90))),
    Case("phasefield/biharmonic.c", CAHN_HILLIARD, BDF + " -snes_fd_color", before=HUMP, view=FOUND_WRONG,
         limits=dict(himexp=(1e-5, 700))),
    Case("phasefield/biharmonic2.c", CAHN_HILLIARD, PATIENT_BDF, limits=dict(himexp=(1e-5, 700))),
    # The sun rises at t = 100800, too suddenly for this tolerance
    Case("advection-diffusion-reaction/ex2.c", "", BDF + " -ts_rtol 1e-4 -ts_atol 1e-4",
         ours="-ts_rtol 1e-6 -ts_atol 1e-6", failure="rounding of the time",
         limits=dict(himexp=(1e-2, 30000), exprb43=(1e-2, 30000))),
])
