"""The studies that come with acfr."""

import os
import re
from pathlib import Path

from acfr_cli.errors import AcfrError, InputError
from acfr_cli.inputs.names import listing, suggestion

PACKAGE = Path(__file__).resolve().parents[1]
ROOT = PACKAGE / "bundled" if (PACKAGE / "bundled" / "configs").is_dir() else PACKAGE.parent  # a wheel, or a clone
CONFIGS = ROOT / "configs"


def names() -> list[str]:
    return sorted(path.name for path in CONFIGS.glob("*.yaml"))


def find(name: str | Path) -> Path:
    """The study file at this path or, where there is none, the bundled study of this name."""
    return Path(name) if os.path.isfile(name) else _bundled(str(name), "no such study file or bundled study")  # noqa: PTH113


def _bundled(name: str, trouble: str) -> Path:
    file = name if name.endswith(".yaml") else f"{name}.yaml"
    if file not in names():
        hint = suggestion(file, [*names(), *map(str, Path().glob("*.y*ml"))]) or "check the path."
        raise InputError(f"{name}: {trouble}; {hint} The bundled studies are {listing(names())}")
    return CONFIGS / file


def copy_study(name: str, folder: Path) -> list[Path]:
    """Write a bundled study, and beside it the files that it names. The study comes first in the result.

    A data file that is already there with the same content is kept, since studies share their data.
    """
    study = _bundled(name, "no such bundled study")
    text = study.read_text(encoding="utf-8")
    data = re.compile(r"\.\./cases/([\w.-]+)")
    contents = {folder / study.name: data.sub(r"\1", text).encode()}
    contents |= {folder / file: (ROOT / "cases" / file).read_bytes() for file in data.findall(text)}
    try:
        shared = {path for path in list(contents)[1:] if path.is_file() and path.read_bytes() == contents[path]}
        if taken := [path for path in contents if path not in shared and os.path.lexists(path)]:
            raise InputError(*(f"{path}: already exists; move it, or use another folder" for path in taken))
        folder.mkdir(parents=True, exist_ok=True)
        for path in contents.keys() - shared:
            with path.open("xb") as file:
                file.write(contents[path])
    except OSError as error:
        raise AcfrError(f"{folder}: the study cannot be written there ({error})") from None
    return list(contents)
