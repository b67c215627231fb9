"""The other sensitivity tutorials, the other types, and the optimisations."""
from pathlib import Path

from petsc_adjoints import GRAY_SCOTT, NEWTON, compare, first_gradient, optimise, ours, printed, saved

TYPES = ["himexp", "himexp2j", "exprb43"]
MEMORY = "-ts_trajectory_type memory"
RK = "-ts_type rk -ts_rk_type 4 -ts_adapt_type none -ts_dt 1.1e-4"


def hybrid(options):
    Path("adj_mu.out").unlink(missing_ok=True)
    return [*saved("hybrid/ex1adj.c")(options), *map(float, Path("adj_mu.out").read_text().split())]


def gray_scott(options):
    return saved(GRAY_SCOTT.format("ex5adj"), 2 if "himexp" in options else 1)(options)


EX20ADJ = printed("ex20adj.c", "initial conditions")
compare("ex20adj", EX20ADJ, "", f"{MEMORY} -ts_dt 5e-5 {NEWTON}", TYPES[::2])
compare("ex20adj", EX20ADJ, f"{MEMORY} -implicitform 0", f"{RK} -ts_dt 5e-5", TYPES[::2])
# At order 2 the derivative in mu, which is a millionth of the others, has an error of 1e-4 of itself
compare("ex20adj", EX20ADJ, MEMORY, f"-ts_dt 5e-5 {NEWTON}", ["himexp2j"], entrywise=False)
compare("ex20fwd", printed("ex20fwd.c", "forward sensitivity"), "", f"-ts_type cn -ts_dt 1e-4 {NEWTON}", TYPES)
for parameter in (1, 2):
    compare("ex23fwdadj", printed("ex23fwdadj.c", "forward sensitivity"), f"-der {parameter}",
            f"{MEMORY} -ts_type beuler -ts_dt 2e-5", TYPES)
compare("ex1adj", hybrid, "-ts_event_tol 1e-10", f"{MEMORY} -ts_dt 5e-6", TYPES)
compare("ex3sa", printed("power_grid/ex3sa.c", "lambda:"), "", f"{MEMORY} {RK}", TYPES)
CN = "-ts_type cn -ts_dt 2e-5 -ts_event_tol 1e-11 -pc_type lu"
compare("ex3sa", printed("power_grid/ex3sa.c", "trajectory sensitivity"), "-sa_method tlm", CN, TYPES[:1])
compare("ex3sa", printed("power_grid/ex3sa.c", "cost function"), "-sa_method tlm", CN, TYPES[1:])
compare("ex5adj", gray_scott, "", f"{MEMORY} -implicitform 0 -ts_rk_type 5dp -ts_rtol 1e-10 -ts_atol 1e-10",
        TYPES[::2], entrywise=False)

compare("ex20opt_p", first_gradient("ex20opt_p.c"), MEMORY, f"-ts_dt 1e-4 {NEWTON}", TYPES)
for name in TYPES:
    assert "CONVERGED" in optimise("ex20opt_p.c", f"{MEMORY} {ours(name)}")[1], name
for name in TYPES[::2]:
    costs, output = optimise("ex20opt_p.c", f"{MEMORY} -mu 100 {ours(name)}")
    print(f"ex20opt_p {name}: {costs[0]:.2g} to {costs[-1]:.2g} in {len(costs)} iterations, at {output.split()[-1]}")
    assert "CONVERGED" in output and abs(float(output.split()[-1]) - 100) < 1, output

SOURCES = GRAY_SCOTT.format("ex5opt_ic")
SHORT = f"{MEMORY} -ts_max_time 10 -tao_gatol 1e-6"
compare("ex5opt_ic", first_gradient(SOURCES), SHORT, "-ts_dt 0.02 -ksp_rtol 1e-9", TYPES, entrywise=False)
costs, output = optimise(SOURCES, f"{SHORT} {ours('himexp')}")
print(f"ex5opt_ic: {costs[0]:.2g} to {costs[-1]:.2g} in {len(costs)} iterations")
assert "CONVERGED" in output and costs[-1] < 1e-8 * costs[0], output
