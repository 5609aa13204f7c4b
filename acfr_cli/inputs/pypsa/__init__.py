"""A solved PyPSA network as a complete study. PyPSA itself is imported only when one is read."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from acfr_cli.grid.arrays import Bools
from acfr_cli.grid.case import Case
from acfr_cli.grid.horizon import Horizon
from acfr_cli.inputs.pypsa.assumptions import PypsaAssumptions


@dataclass(frozen=True)
class PypsaStudy:
    case: Case
    time: pd.DatetimeIndex
    horizon: Horizon
    storage: Bools  # by generator: moving it would upset a store or another sector, whose balance acfr does not see
    notes: tuple[str, ...]  # the assumptions; what the network's conversion dropped is in the case's notes
    readings: tuple[str, ...]
    files: tuple[Path, ...]


def is_pypsa(path: Path) -> bool:
    """Whether a study's `network` is PyPSA's: a netCDF file or a folder."""
    return path.suffix.lower() == ".nc" or path.is_dir()


def read_pypsa(path: Path, assumptions: PypsaAssumptions) -> PypsaStudy:
    from acfr_cli.inputs.pypsa.convert import convert
    from acfr_cli.inputs.pypsa.files import open_network

    network, files = open_network(path)
    return convert(network, path, assumptions, files)
