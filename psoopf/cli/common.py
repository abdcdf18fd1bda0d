"""What every command shares: JSON output, exit status and the progress bar."""

import sys
from typing import Annotated, Any, NoReturn

import typer

Json = Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")]


def show(as_json: bool, document: Any, text: str) -> None:
    from psoopf.files.writing import to_json

    sys.stdout.write(to_json(document) if as_json else text.rstrip("\n") + "\n")


def finish(as_json: bool, document: Any, text: str, *, ok: bool = True) -> NoReturn:
    """Print the document or the text, then exit with 0 if `ok` and with 1 if not."""
    show(as_json, document, text)
    raise typer.Exit(0 if ok else 1)
