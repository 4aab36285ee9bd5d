"""Entry point of `flightctl`."""

from flightctl.cli.common import new_app, run_app

app = new_app("Fly, operate and analyse a Beamflock swarm.")


def main() -> None:
    run_app(app)
