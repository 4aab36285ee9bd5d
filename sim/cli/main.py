"""Entry point of `flightsim`."""

from flightctl.cli.common import new_app, run_app

app = new_app("Simulate a Beamflock swarm.")


def main() -> None:
    run_app(app)
