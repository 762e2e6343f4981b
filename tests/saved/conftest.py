from cohorts import by_loops, cohort  # noqa: F401
