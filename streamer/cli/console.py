"""Where commands print. Markup is off, so that users' text stays text."""

from rich.console import Console

output = Console(markup=False, highlight=False, emoji=False)
errors = Console(markup=False, highlight=False, emoji=False, stderr=True)
