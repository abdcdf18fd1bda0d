"""The bundled studies' titles, and copies of bundled cases and studies to edit."""

import os
from pathlib import Path

from psoopf.core.errors import one_of
from psoopf.files import bundled
from psoopf.files.owned import write_new
from psoopf.files.reading import read_toml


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
    write_new(target, {path.name: path.read_bytes() for path in files})
    return target / main.name
