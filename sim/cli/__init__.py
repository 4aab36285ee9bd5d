"""The `flightsim` command."""
