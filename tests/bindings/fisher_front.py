"""The check that the Python and the Fortran tutorial share."""
import support


def check(*command, **options):
    for ranks, choice, expected in (1, [], "himexp"), (2, [], "himexp"), (2, ["-ts_type", "himexp2j"], "himexp2j"):
        summary = support.summary(support.succeed(support.on_ranks(ranks, *command, *choice), **options))
        assert summary["type"] == expected and float(summary["error"]) < 1e-3, summary
    assert "-cels" in support.succeed([*command, "-cels", "10"], **options), "an unused option was not named"
    support.fail([*command, "-ts_max_time", "-1"], "-ts_max_time", **options)
