"""The errors of the paper's schemes on the parabolic problem, from the same formulas in dense algebra."""
import tutorial

STEPS = [10, 20, 40, 80, 160]
ERRORS = {
    "imexprk1": [6.6351e-02, 3.4085e-02, 1.7274e-02, 8.6956e-03, 4.3625e-03],
    "imexprk2": [1.7234e-03, 5.9433e-04, 1.6499e-04, 4.5849e-05, 1.2634e-05],
    "himexp2j": [2.6190e-03, 8.4063e-04, 2.2721e-04, 5.8740e-05, 1.5261e-05],
    "himexp2n": [1.3478e-02, 3.4193e-03, 8.6095e-04, 2.1593e-04, 5.4028e-05],
    "sbdf2": [6.3992e-03, 1.6930e-03, 4.3417e-04, 1.0992e-04, 2.7653e-05],
}


def check(test, ranks, columns=len(STEPS)):
    for ts_type, errors in ERRORS.items():
        for steps, expected in zip(STEPS[:columns], errors):
            with test.subTest(type=ts_type, steps=steps, ranks=ranks):
                summary = tutorial.run("parabolic", tutorial.fixed_steps(ts_type, 1, steps), ranks)
                test.assertAlmostEqual(float(summary["exact error"]) / expected, 1, delta=0.02)
