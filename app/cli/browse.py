"""`macrovol browse`."""

from typing import Annotated

import typer
from typer import Option

from macrovol.cli import options
from macrovol.cli.terminal import say

app = typer.Typer()


@app.command()
def browse(
    store: options.Store = None,
    port: Annotated[int, Option(min=0, max=65535, metavar="N", help="0 takes a free one.")] = 4300,
    host: Annotated[
        str,
        Option(metavar="ADDRESS", help="Where to listen. Other than loopback, put TLS before it."),
    ] = "127.0.0.1",
) -> None:
    """Serve a store as read-only web pages. Prints their address, with a token."""
    from macrovol.browse.server import serve
    from macrovol.browse.shelf import Shelf
    from macrovol.locations import store_url

    shelf = Shelf(store_url(store))
    if not (shelf.ids() or shelf.studies()):
        say(f"Warning: {shelf.url} holds nothing yet. Name another store with --store.")
    serve(shelf, host, port, lambda address: print(address, flush=True))
