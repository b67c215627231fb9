"""An adjoint, a forward sensitivity of a very stiff equation, and an event with a cost integral."""
from petsc_adjoints import NEWTON, compare, printed

MEMORY = "-ts_trajectory_type memory"

compare("ex20adj", printed("ex20adj.c", "initial conditions"), MEMORY, f"-ts_dt 5e-5 {NEWTON}", ["himexp"])
compare("ex20fwd", printed("ex20fwd.c", "forward sensitivity"), "", f"-ts_type cn -ts_dt 1e-4 {NEWTON}", ["himexp"])
compare("ex3sa", printed("power_grid/ex3sa.c", "lambda:"), MEMORY,
        "-ts_type rk -ts_rk_type 4 -ts_adapt_type none -ts_dt 1.1e-4", ["himexp", "himexp2j"])
