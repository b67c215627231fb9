"""Runs a tutorial and returns its summary."""
import support


def run(name, options, ranks=1):
    return support.summary(support.succeed(support.on_ranks(ranks, support.BUILD / "bin" / name, *options.split())))


def tolerances(value):
    return f"-ts_rtol {value} -ts_atol {value}"


def fixed_steps(ts_type, final_time, steps):
    return f"-ts_type {ts_type} -ts_adapt_type none -ts_dt {final_time / steps!r}"


def statistics(summary, field):
    """The minimum, maximum and mean of a field."""
    return [float(word) for word in summary[f"field {field}"].split()[1::2]]
