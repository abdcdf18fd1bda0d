"""The bundled studies' titles, and copies of bundled cases and studies to edit."""

import os
from pathlib import Path

from psoopf.core.errors import InputError, one_of
from psoopf.files import bundled
from psoopf.files.reading import read_toml
from psoopf.files.writing import replacing


def study_titles() -> dict[str, str]:
    return {name: read_toml(path, 1).get("title", "") for name, path in bundled.studies().items()}


def copy_bundled(name: str, folder: str | os.PathLike[str]) -> Path:
    """Copy a bundled case or study into `folder`, and return the file to edit. Nothing is overwritten."""
    known = bundled.cases() | bundled.studies()
    main = known[one_of("bundled case or study", name, known)]
    files = (
        [main] if name in bundled.studies() else [path for path in main.parent.iterdir() if path.is_file()]
    )
    target = Path(folder).expanduser()
    if taken := [target / path.name for path in files if os.path.lexists(target / path.name)]:
        raise InputError(f"{taken[0]} exists already. Choose another folder.")
    for path in files:
        with replacing(target / path.name) as partial:
            partial.write_bytes(path.read_bytes())
    return target / main.name
