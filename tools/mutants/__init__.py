"""Would the quick tests notice a wrong line in the safety code? `python -m tools.mutants`."""
