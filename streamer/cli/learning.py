"""The flags that say what to learn from a history, and the bar that shows the work."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Annotated

import typer
from rich.progress import Progress

from streamer.cli.console import errors

Threshold = Annotated[
    float | None, typer.Option(metavar="X", help="The level at which a component fails.")
]
RunToFailure = Annotated[
    bool, typer.Option("--run-to-failure", help="Each record ends at its failure.")
]
Method = Annotated[str, typer.Option(help="auto, mixed, scaled or paper.")]
Conditions = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME", help="A column of operating conditions. May be repeated."),
]


@contextmanager
def progress_bar() -> Iterator[Callable[[str, float], None]]:
    """To be told what is being done, and the share of the work that is behind."""
    with Progress(console=errors, transient=True, disable=not errors.is_terminal) as bar:
        task = bar.add_task("Fitting", total=1.0)
        yield lambda doing, share: bar.update(task, description=doing, completed=share)
