"""h2swatch-edge opcua"""

import re
import sys
from pathlib import Path
from typing import Annotated

import typer

from h2swatch_core.errors import InputError

from .read import choose_instrument


def opcua(
    file: Annotated[Path, typer.Argument(metavar="EDGE.toml", help="The agent's settings.")],
    instrument: Annotated[str | None, typer.Argument(metavar="[ID]", help="Which instrument in it.")] = None,
    trust: Annotated[
        str | None, typer.Option(metavar="THUMBPRINT", help="The server's own, in SHA-1 or SHA-256.")
    ] = None,
) -> None:
    """Make the agent's OPC UA certificate, and trust the server's once you have compared its thumbprint."""
    import asyncio

    from ..health import printable
    from ..settings import load_settings
    from ..transports.opcua_settings import require_library

    settings = load_settings(file)
    servers = [one for one in settings.instruments if one.opcua and one.opcua.security != "none"]
    if not servers:
        raise InputError(f'{file}: no instrument has a secured port such as "opc.tcp://host:4840"')
    chosen = choose_instrument(servers, instrument)
    require_library()
    from ..transports import certificates
    from ..transports.opcua import server_certificate

    def show(whose: str, der: bytes) -> None:
        print(printable(f"{whose:<12}{certificates.describe(der)}"))
        print(f"{'Thumbprint':<12}{certificates.thumbprint(der)}", flush=True)

    assert chosen.opcua
    cert_file, key_file, server_file = chosen.opcua.files()
    try:
        if not cert_file.exists():
            certificates.create(cert_file, key_file, settings.agent.id)
        show("Agent", certificates.read(cert_file))
        print(f"Have the server's administrator trust {cert_file}\n")
        shown = asyncio.run(server_certificate(chosen.port))
        show("Server", shown)
        if trust is not None:
            own = [certificates.thumbprint(shown, algorithm) for algorithm in ("sha1", "sha256")]
            if re.sub(r"[\W_]", "", trust).upper() not in own:
                raise InputError("--trust is not the thumbprint of this server, so it is not trusted")
            server_file.parent.mkdir(parents=True, exist_ok=True)
            server_file.write_bytes(shown)
        elif not (server_file.exists() and certificates.read(server_file) == shown):
            print("Not trusted yet. Read the thumbprint on the server itself, and give it with --trust.")
            raise typer.Exit(1)
    except ConnectionError as error:
        print(printable(f"h2swatch-edge: {chosen.port}: {error}"), file=sys.stderr)
        raise typer.Exit(1) from None
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}") from None
    print(f"Trusted. Try it with: h2swatch-edge read {file} {chosen.id} --count 1")
