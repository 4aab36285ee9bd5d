"""The terminal that commands print to."""

from rich.console import Console

# Users' text must never be read as markup.
console = Console(markup=False, highlight=False, emoji=False)
