"""The command line: one thin module for each command.

Command modules import the rest of Streamer inside their functions, so that `--help` is quick.
"""

import sys
from importlib import import_module
from importlib.metadata import version
from typing import Annotated

import typer

from streamer.cli.console import errors
from streamer.errors import StreamerError
from streamer.model.words import printable

# Each name is a module here, with a function of the same name.
COMMANDS = {
    "Try it": ["demo"],
    "Learn from a history": ["fit", "backtest", "inspect", "plan"],
    "Monitor": ["predict", "run", "check", "watch", "command", "export", "backup", "cluster"],
    "Work with a feed": ["replay", "record", "discover"],
}

app = typer.Typer(no_args_is_help=True, pretty_exceptions_enable=False)
for panel, names in COMMANDS.items():
    for name in names:
        command = getattr(import_module(f"streamer.cli.{name}"), name)
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name, rich_help_panel=panel)
        else:
            app.command(name, rich_help_panel=panel)(command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"streamer {version('rul-streamer')}")
        raise typer.Exit


@app.callback()
def _streamer(
    _: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Residual-life estimates and alerts from MQTT sensor streams."""


def main() -> None:
    try:
        app(prog_name="streamer")
    except StreamerError as error:
        lines = map(printable, f"Error: {error}".split("\n"))
        errors.print("\n".join(lines), style="red", soft_wrap=True)
        sys.exit(1)
