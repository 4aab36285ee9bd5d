"""Running `flightsim`, and watching what it starts."""

import asyncio

import psutil
from typer.testing import CliRunner

from sim.cli.main import app
from tests.support import until


def flightsim(*arguments):
    """In this process, which saves its imports. Returns what it printed; errors are raised."""
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).output


def wait_until_ended(processes):
    """An orphan stays a zombie where nothing reaps it, as in some containers."""

    def ended(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    try:
        asyncio.run(until(lambda: all(map(ended, processes)), 60))
    finally:
        for process in processes:
            if not ended(process):
                process.kill()
