from pathlib import Path
from typing import Annotated

import typer

from streamer.cli.console import errors, output
from streamer.cli.layout import read_tables, with_layout
from streamer.formats.tables.layout import Layout


@with_layout
def fit(
    history: Annotated[list[Path], typer.Argument(help="Tables of past readings.")],
    layout: Layout,
    prior_path: Annotated[
        Path, typer.Option("--output", "-o", metavar="PRIOR", help="Where to write the prior.")
    ] = Path("fleet.prior"),
    threshold: Annotated[
        float | None, typer.Option(metavar="X", help="The level at which a component fails.")
    ] = None,
    run_to_failure: Annotated[
        bool, typer.Option("--run-to-failure", help="Each record ends at its failure.")
    ] = False,
    method: Annotated[str, typer.Option(help="auto, mixed, scaled or paper.")] = "auto",
    condition: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A column of operating conditions. May be repeated."),
    ] = None,
    name: Annotated[
        str | None, typer.Option(help="The prior's name in estimates.", show_default="its file's")
    ] = None,
) -> None:
    """Learn a prior from a fleet's history."""
    from rich.progress import Progress

    from streamer.fitting.describe import describe
    from streamer.fitting.fit import fit_prior
    from streamer.formats.prior_file import save_prior
    from streamer.model.words import printable

    records = read_tables(history, layout)
    with Progress(console=errors, transient=True, disable=not errors.is_terminal) as bar:
        task = bar.add_task("Fitting", total=1.0)
        prior = fit_prior(
            records,
            threshold=threshold,
            run_to_failure=run_to_failure,
            method=method,
            conditions=condition or (),
            name=name or printable(prior_path.stem),
            progress=lambda doing, share: bar.update(task, description=doing, completed=share),
        )
    save_prior(prior, prior_path)
    for line in [*describe(prior), printable(f"Wrote {prior_path}.")]:
        output.print(line, soft_wrap=True)
