"""The options of every command that talks to the broker."""

from pathlib import Path
from typing import Annotated

import typer

BrokerOption = Annotated[
    str | None,
    typer.Option(
        "--broker", metavar="URL", help="mqtt[s]://HOST[:PORT], in place of the mission's."
    ),
]
CredentialsOption = Annotated[
    Path | None,
    typer.Option(
        "--credentials", metavar="DIR", help="This computer's folder from `flightctl credentials`."
    ),
]
AllowInsecureOption = Annotated[
    bool,
    typer.Option("--allow-insecure", help="Accept traffic off loopback without TLS."),
]
