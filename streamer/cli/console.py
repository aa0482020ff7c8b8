"""Where commands print. Markup is off, so that users' text stays text."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TaskID, TimeRemainingColumn

output = Console(markup=False, highlight=False, emoji=False)
errors = Console(markup=False, highlight=False, emoji=False, stderr=True)
if not output.is_terminal:
    output.width = 200  # a table in a pipe is not folded


@dataclass
class Bar:
    _progress: Progress
    _task: TaskID
    done: int = 0

    def advance(self, steps: int) -> None:
        self.done += steps
        self._progress.advance(self._task, steps)


@contextmanager
def progress(doing: str, total: int | None) -> Iterator[Bar]:
    columns = "{task.description}", BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()
    with Progress(
        *columns, console=errors, transient=True, disable=not errors.is_terminal
    ) as shown:
        yield Bar(shown, shown.add_task(doing, total=total))
