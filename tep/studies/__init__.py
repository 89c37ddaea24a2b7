"""The assumptions, experiments, claims and figures behind each notebook."""
