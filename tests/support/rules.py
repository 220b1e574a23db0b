"""The clearing rules that run the cases which all rules share."""

COMMON_RULES = ["priority-list", "occam", "pivot", "exact", "bilateral"]
