"""The error that every layer raises for a mistake the user can correct."""


class InputError(Exception):
    """Bad input. The message names the file, the key or line, and the cause; commands exit 2."""
