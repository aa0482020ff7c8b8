"""`streamer predict`"""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from streamer.cli.console import errors, output
from streamer.cli.layout import Layout, read_tables, with_layout
from streamer.cli.policy import PolicyFlags, with_policy


@with_layout
@with_policy
def predict(
    prior: Annotated[Path, typer.Argument(help="A prior, as `fit` writes it.")],
    readings: Annotated[list[Path], typer.Argument(help="Readings of components in service.")],
    layout: Layout,
    policy: PolicyFlags,
    json: Annotated[bool, typer.Option("--json", help="One JSON line a component.")] = False,
    failures: Annotated[
        str | None,
        typer.Option(metavar="SPAN", help="Give instead the fleet's failures in each such period."),
    ] = None,
) -> None:
    """Estimate each component's residual life from a table of its readings."""
    import msgspec

    from streamer.cli.views import estimates_table, failures_table
    from streamer.engine.fleet import Fleet
    from streamer.engine.histories import latest_estimates
    from streamer.engine.policy import Policy
    from streamer.engine.spans import Span
    from streamer.engine.spares import coming_failures
    from streamer.formats.prior_file import load_prior
    from streamer.service.typed import typed

    fleet = Fleet("fleet", load_prior(prior), typed(policy, Policy))
    estimates = latest_estimates(fleet, read_tables(readings, layout, fleet.prior.inputs))
    periods = coming_failures(fleet, Span(failures), 12, now=None) if failures else []
    if json:
        lines: Sequence[object] = periods or [estimate.flat() for estimate in estimates]
        typer.echo(msgspec.json.Encoder().encode_lines(lines), nl=False)
    else:
        output.print(failures_table(periods) if periods else estimates_table(estimates))
    if 2 * sum(e.outlived or e.unlike_fleet for e in estimates) > len(estimates):
        errors.print(
            "Most components are unlike the prior's fleet, or older than any in it. Check that "
            "ages and values are in the units that `streamer inspect` shows.",
            style="yellow",
            soft_wrap=True,
        )
