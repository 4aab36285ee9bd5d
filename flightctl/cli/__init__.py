"""The `flightctl` command."""
