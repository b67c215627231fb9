"""One of PETSc's tutorials for each kind of application."""
from petsc_tutorials import CN, RK, Case, check

BOTH = (1, 2)
PLEX = "-dm_plex_simplex 0 -dm_plex_box_faces 4,4 -temp_petscspace_degree 2 -sol_type quadratic_trig"

check([
    Case("ex2.c", "-ts_max_time 1", ranks=BOTH),
    Case("ex13.c", "-ts_max_time 0.05", RK, BOTH),
    Case("ex16.c"),
    Case("ex17.c", "-ts_max_time 0.02", ranks=BOTH),
    Case("ex15.c", "-ts_max_time 0.01"),
    Case("ex22.c", "-ts_max_time 0.1", ranks=BOTH),
    Case("ex25.c", "-ts_max_time 1", "-ts_type arkimex -ts_arkimex_fully_implicit -pc_type lu", BOTH),
    Case("advection-diffusion-reaction/ex5.c advection-diffusion-reaction/reaction_diffusion.c",
         "-da_grid_x 21 -da_grid_y 21 -ts_max_time 50", RK, BOTH),
    Case("ex40.c", "-ts_trajectory_type memory -ts_max_time 12", CN),
    Case("ex45.c", PLEX + " -ts_max_time 0.2", ranks=BOTH),
    Case("ex22f.F90", "-ts_max_time 0.1", ranks=BOTH),
])
