"""Statistical tests: of other people's simulators, and of the solver against our own."""
