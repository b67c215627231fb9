"""The tutorial recovers the parameters that made its data."""
import support


def check(ranks, options):
    program = support.on_ranks(ranks, support.BUILD / "bin" / "turing_fit")
    values = support.summary(support.succeed([*program, *options.split()]))
    assert values["search"].startswith("CONVERGED"), values
    for name, truth in dict(a=0.1, b=0.9, gamma=200, d=20).items():
        assert abs(float(values[name].split()[0]) / truth - 1) < 1e-2, values


def small(ranks):
    check(ranks, "-da_grid_x 10 -da_grid_y 9 -ts_rtol 1e-5 -ts_atol 1e-5 -tao_gatol 1e-5")


if support.petsc_defines("USE_COMPLEX"):
    support.skip("TAO needs real scalars")
