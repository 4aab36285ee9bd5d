"""Entry point of `flightsim`."""

from flightctl.cli.common import new_app, run_app
from sim.cli.run import run

app = new_app("Simulate a Beamflock swarm.")
app.command()(run)


def main() -> None:
    run_app(app)
