"""Charts and sentences about a run, shared by the browser UI, the report and notebooks."""
