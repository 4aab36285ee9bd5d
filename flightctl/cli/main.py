"""Entry point of `flightctl`."""

from flightctl.cli.check import check
from flightctl.cli.common import new_app, run_app
from flightctl.cli.send import send

app = new_app("Fly, operate and analyse a Beamflock swarm.")
app.command()(check)
app.command()(send)


def main() -> None:
    run_app(app)
