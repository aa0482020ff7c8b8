"""`streamer demo`"""

import asyncio
import logging
import os
import sys
import threading
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated

import typer
from rich.table import Table

from streamer.cli.console import output, progress
from streamer.cli.dashboard import WebFlag, web_over
from streamer.cli.views import plain_table
from streamer.model.words import number

if TYPE_CHECKING:
    from streamer.fitting.showcase import Showcase
    from streamer.service.settings import Settings


def demo(
    seconds: Annotated[float, typer.Option(min=1, help="How long the wearing out takes.")] = 40,
    broker: Annotated[
        str | None, typer.Option(metavar="URL", help="Use this broker, not an embedded one.")
    ] = None,
    web: WebFlag = None,
) -> None:
    """Watch a simulated fleet wear out. Needs no broker and no data."""
    from streamer.fitting.showcase import Showcase
    from streamer.formats.prior_file import save_prior
    from streamer.service.broker import Broker
    from streamer.service.embedded import free_port
    from streamer.service.eventloop import run_until_signalled
    from streamer.service.logs import configure_logs
    from streamer.service.settings import FleetSettings, Settings, Web

    configure_logs(logging.ERROR)
    dashboard, showcase = web_over(Web(), web), Showcase()
    output.print(f"Fitting a prior on {len(showcase.history.records)} simulated pump bearings.")
    with TemporaryDirectory() as folder:
        prior = Path(folder, "pumps.prior")
        with progress("Fitting", None):
            save_prior(showcase.fit(), prior)
        settings = Settings(
            state=Path(folder),
            # On somebody's own broker, keep clear of their sensors and of a real engine.
            prefix="streamer-demo" if broker else "streamer",
            broker=Broker(url=broker or f"mqtt://127.0.0.1:{free_port(1883)}", embedded=not broker),
            web=dashboard,
            fleets=(FleetSettings(name="pumps", prior=prior, topic="demo/{component}"),),
        )
        run_until_signalled(lambda: _show(showcase, settings, seconds))


async def _show(showcase: "Showcase", settings: "Settings", seconds: float) -> None:
    from streamer.cli.watch import show
    from streamer.formats.recording import Recorded
    from streamer.service.clients import connected
    from streamer.service.feeds import publish
    from streamer.service.following import Follower
    from streamer.service.runner import opened, together
    from streamer.service.session import Session
    from streamer.web.local import LocalMonitor
    from streamer.web.server import serving

    feed = [Recorded(f"demo/{name}", payload, at) for at, name, payload in showcase.feed()]
    address = settings.broker.address
    subscriber = f"mosquitto_sub -h {address.host} -p {address.port} -t '{settings.prefix}/#' -v"
    output.print(f"Streaming {len(showcase.fielded)} new ones through {address}. To listen in:")
    output.print(f"  {subscriber}\n", soft_wrap=True)
    async with opened(settings) as service, serving(LocalMonitor(service), settings.web) as url:
        follower, health = Follower(service.board.topics), service.health
        service.observers.append(showcase.take_note)
        if url:
            output.print(f"The dashboard is at {url}\n")
            _open_on_desktop(url)

        def all_shown() -> bool:
            taken = health.readings + health.duplicates + health.rejected.total()
            return taken >= len(feed) and follower.estimates == service.board.estimates

        async def stream() -> None:
            while not health.connected:
                await asyncio.sleep(0.05)
            await publish(settings.broker, feed, 1 / seconds, lambda _: None)
            while not all_shown():
                await asyncio.sleep(0.1)

        async def watch() -> None:
            async with connected(settings.broker) as client:
                await together(stream(), follower.follow(client), show(follower, seconds / 4))
            output.print(_comparison(showcase))
            if url and _is_attended():
                output.print(f"\nThe dashboard stays up at {url} until you press Ctrl+C.")
                await asyncio.Future()

        await together(watch(), Session(service).run())


def _is_attended() -> bool:
    return sys.stdin.isatty() and sys.stdout.isatty()


def _open_on_desktop(url: str) -> None:
    """Without a display, `webbrowser` would start a text browser on top of the demo."""
    import webbrowser

    if sys.platform in ("darwin", "win32"):
        desktop = "SSH_CONNECTION" not in os.environ
    else:
        desktop = bool(os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))
    if desktop and _is_attended():
        threading.Thread(target=webbrowser.open, args=[url], daemon=True).start()


def _comparison(showcase: "Showcase") -> Table:
    from streamer.fitting.showcase import SHARES

    table = plain_table("Component", "True life", *(f"Said at {share:.0%}" for share in SHARES))
    table.title, table.title_justify = (
        "\nThe predicted lives beside the true ones, in hours",
        "left",
    )
    for name, life in showcase.lives.items():
        said = (showcase.said.get((name, share)) for share in SHARES)
        cells = ("" if s is None else "{1} ({0}-{2})".format(*map(number, s)) for s in said)
        table.add_row(name, number(life), *cells)
    table.caption, table.caption_justify = showcase.verdict(), "left"
    return table
