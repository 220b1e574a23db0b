"""Running a scenario: the stages of an interval, the Mesa model, and long runs."""
