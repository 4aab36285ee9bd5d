"""The error of a simulation that was well asked for, but broke off."""


class RunError(Exception):
    """The run cannot go on. The message says why; the command exits 1."""
