"""Where the bundled cases and studies are."""

from pathlib import Path

EXAMPLES = ("pandapower:", "simbench:")  # how the name of a net from another package starts


def _folder(name: str) -> Path:
    package = Path(__file__).parents[1]
    installed = package / "_data" / name
    return installed if installed.is_dir() else package.parent / name


def cases() -> dict[str, Path]:
    """Each bundled case's `case.toml`, by name."""
    return dict(sorted((path.parent.name, path) for path in _folder("networks").glob("*/case.toml")))


def studies() -> dict[str, Path]:
    return dict(sorted((path.stem, path) for path in _folder("studies").glob("*.toml")))
