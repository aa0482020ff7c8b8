"""The flags that say how to read a history, declared once for every command that reads one."""

import inspect
from collections.abc import Callable, Sequence
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from streamer.cli.console import errors
from streamer.formats.tables.layout import Layout
from streamer.model.words import printable

if TYPE_CHECKING:
    from streamer.formats.payloads import Source
    from streamer.model.history import History


def _flag(name: str, explanation: str, metavar: str | None = None) -> Any:
    panel = "Reading the files (needed only where they leave it open)"
    return typer.Option(
        name, help=explanation, metavar=metavar, rich_help_panel=panel, show_default=False
    )


def _layout(
    component_column: Annotated[
        str | None, _flag("--component-column", "The column that names the component.", "NAME")
    ] = None,
    time_column: Annotated[
        str | None, _flag("--time-column", "The column of ages or dates.", "NAME")
    ] = None,
    value_column: Annotated[
        list[str] | None, _flag("--value-column", "A sensor to use. May be repeated.", "NAME")
    ] = None,
    sensor_column: Annotated[
        str | None, _flag("--sensor-column", "The column that names each row's sensor.", "NAME")
    ] = None,
    status_column: Annotated[
        str | None, _flag("--status-column", "The column that says which failed.", "NAME")
    ] = None,
    wide: Annotated[
        bool | None, _flag("--wide/--no-wide", "Whether the columns are components or sensors.")
    ] = None,
    age_unit: Annotated[
        str | None, _flag("--age-unit", "The unit of the ages: hours, cycles, km...", "UNIT")
    ] = None,
    events: Annotated[
        Path | None, _flag("--events", "A table of installs, failures and replacements.", "FILE")
    ] = None,
    day_first: Annotated[
        bool | None, _flag("--day-first/--month-first", "How to read 03/04/2026.")
    ] = None,
    decimal_comma: Annotated[
        bool | None, _flag("--decimal-comma/--decimal-point", "How to read 1,234.")
    ] = None,
    timezone: Annotated[
        str | None, _flag("--timezone", "The zone of dates that name none: Europe/Oslo.", "ZONE")
    ] = None,
    encoding: Annotated[
        str | None, _flag("--encoding", "The text encoding: cp1250, shift_jis...", "NAME")
    ] = None,
    sheet: Annotated[str | None, _flag("--sheet", "The sheet of a workbook.", "NAME")] = None,
    topic: Annotated[
        str | None, _flag("--topic", "A recording's topics: 'sensors/{component}'.", "TEMPLATE")
    ] = None,
    settings: Annotated[
        Path | None, _flag("--settings", "Settings whose sources decode a recording.", "FILE")
    ] = None,
) -> Layout:
    return Layout(
        component_column=component_column,
        time_column=time_column,
        value_columns=tuple(value_column or ()),
        sensor_column=sensor_column,
        status_column=status_column,
        wide=wide,
        age_unit=age_unit,
        events=events,
        day_first=day_first,
        decimal_comma=decimal_comma,
        timezone=timezone,
        encoding=encoding,
        sheet=sheet,
        sources=_sources(topic, settings),
    )


def _sources(topic: str | None, settings: Path | None) -> "tuple[Source, ...]":
    return ()


def with_layout(command: Callable[..., None]) -> Callable[..., None]:
    """Put the flags in place of a command's `layout` parameter.

    A command that has its own parameter of the same name as a flag, such as `topic`, shares it.
    """
    flags = inspect.signature(_layout).parameters
    own = dict(inspect.signature(command, eval_str=True).parameters)
    del own["layout"]
    merged = [*own.values(), *(flag for name, flag in flags.items() if name not in own)]

    @wraps(command)
    def wrapper(**given: Any) -> None:
        layout = _layout(**{name: given[name] for name in flags})
        command(**{name: given[name] for name in own}, layout=layout)

    parameters = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in merged]
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapper


def read_tables(paths: Sequence[Path], layout: Layout, want: Sequence[str] = ()) -> "History":
    """Read a history, and say on standard error how it was read."""
    from streamer.formats.tables import read_history

    history, notes = read_history(paths, layout, want=want)
    for note in notes:
        errors.print(printable(note), style="dim", soft_wrap=True)
    return history
