"""The adjoint and forward tutorials of PETSc's power_grid folder, apart from ex3sa, which the other scripts have."""
import shutil

from petsc_adjoints import compare, first_gradient, printed, saved
from petsc_tutorials import TUTORIALS, check_installation

MEMORY = "-ts_trajectory_type memory"
ADAPTIVE = "-ts_adapt_type basic"
# The fault begins and ends without an event. At this step the stages of rk fall on the right sides of both times.
RK = "-ts_type rk -ts_adapt_type none -ts_dt 2.5e-4"
CN = "-ts_type cn -ts_adapt_type none -pc_type lu -snes_atol 1e-11 -snes_rtol 1e-11"
TYPES = ["himexp", "exprb43"]

compare("ex9adj", printed("power_grid/ex9adj.c", "initial conditions"), MEMORY, RK, TYPES)
# Its cost is the square of a small excess over a threshold, which magnifies the error of the solution
compare("ex9opt", first_gradient("power_grid/ex9opt.c"), "", RK, TYPES[:1], tolerance=1e-9)
for method in "adj", "tlm":
    compare("ex3opt", first_gradient("power_grid/ex3opt.c"), f"-sa_method {method} -ts_event_tol 1e-11",
            f"{RK} -ts_rk_type 4 -ts_dt 1e-3 -sa_method adj", TYPES[:1])

check_installation()
for name in "X.bin", "Ybus.bin", "petscoptions":
    shutil.copy(TUTORIALS / "power_grid" / "stability_9bus" / name, name)
compare("ex9busadj", saved("power_grid/stability_9bus/ex9busadj.c"), ADAPTIVE, f"{CN} -ts_dt 5e-4", TYPES[:1],
        entrywise=False)
# On PETSc 3.18 the adjoint of cn is 96% off the differences of its own cost here, so those are the reference.
# The tutorial's parameter Jacobian leaves out that the reference voltages depend on the parameters, which is worth 1%.
compare("ex9busopt", first_gradient("power_grid/stability_9bus/ex9busopt.c"), ADAPTIVE,
        f"{CN} -ts_dt 2e-3 -tao_fd_gradient -tao_fd_delta 1e-4", TYPES[:1], entrywise=False, limit=1.5e-2)
