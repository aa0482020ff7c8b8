"""What a fleet's estimates, taken together, say about a mistake in setting it up."""

from collections.abc import Iterable

from streamer.engine.events import Estimate


def mismatch(estimates: Iterable[Estimate]) -> str | None:
    """One odd component is that component's matter. Where most are odd, the units are suspect."""
    odd = [estimate.outlived or estimate.unlike_fleet for estimate in estimates]
    if 2 * sum(odd) <= len(odd):
        return None
    return (
        "Most components are unlike the prior's fleet, or older than any in it. Check that "
        "ages and values are in the units that `streamer inspect` shows."
    )
