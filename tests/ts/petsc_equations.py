"""Options for those of PETSc's programs whose equations are not M u' = f with constraints of index 1."""


def fixed_steps(step):
    """For a reference, where an adaptive bdf does not finish."""
    return f"-ts_type bdf -ts_bdf_order 3 -ts_adapt_type none -ts_dt {step} -snes_atol 1e-10"


RADIATION = "-da_grid_x 20 -ts_max_time 1"
ADVECTION = ("-da_grid_x 60 -initial 1 -xmin -1 -xmax 1 -limit mc -physics_advect_a1 1 -physics_advect_a2 2 "
             "-ts_dt 0.025 -ts_max_time 0.6")
TIGHT = "-ts_rtol 1e-11 -ts_atol 1e-11"

# An exact Schur complement. It keeps the mean of the pressure, so that two runs have the same constant in it.
# An outer Krylov method would stall at short steps: only the pressure's own block knows of the null space.
FLOW = ("-dm_plex_simplex 0 -vel_petscspace_degree 2 -pres_petscspace_degree 1 -ts_max_time 0.2 -ksp_type preonly "
        "-pc_type fieldsplit -pc_fieldsplit_type schur -pc_fieldsplit_schur_fact_type full "
        "-fieldsplit_pressure_ksp_rtol 1e-10 -fieldsplit_pressure_ksp_atol 1e-14 -fieldsplit_pressure_pc_type jacobi")
NAVIER_STOKES = FLOW + " -fieldsplit_velocity_pc_type redundant"
HEATED_FLOW = (FLOW + " -temp_petscspace_degree 1 -dm_plex_separate_marker -pc_fieldsplit_0_fields 0,2 "
               "-pc_fieldsplit_1_fields 1 -fieldsplit_0_pc_type redundant")
PARTICLES = (HEATED_FLOW + " -omega 0.5 -part_layout_type box -part_lower 0.25,0.25 -part_upper 0.75,0.75 -Npb 2 "
             "-part_ts_type rk -part_ts_monitor_cancel")
