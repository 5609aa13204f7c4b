"""Network files of every format, read into a `Case`."""

import re
from pathlib import Path

import numpy as np

from acfr_cli.errors import InputError
from acfr_cli.grid.case import Case

DCLINE_KEYS = "from to in_service pf pt qf qt vf vt pmin pmax qminf qmaxf qmint qmaxt loss0 loss1"


def read_case(source: str, home: Path) -> tuple[Case, Path | None]:
    """The network that a study names, and its file; a case built into PYPOWER has none."""
    import powerio
    from pypower import api

    path = home / source
    if not path.is_file():
        if not (re.fullmatch(r"case\w+", source) and hasattr(api, source)):
            raise InputError(f"{path}: no such file; check the study's `network`")
        return _case(getattr(api, source)()), None
    try:
        network = powerio.parse(path).value
    except powerio.PowerIOError as error:
        raise InputError(f"{path}: {error}") from None
    assert isinstance(network, powerio.BalancedNetwork)
    names = re.search(r"mpc\.gen_name\s*=\s*\{(.*?)\}", path.read_text(errors="replace"), re.S)
    return _case(
        network.to_ppc(),
        np.array([[dict(link)[key] for key in DCLINE_KEYS.split()] for link in network.hvdc], float),
        tuple(re.findall(r"^\s*'([^']*)'", names[1], re.M)) if names else (),
    ), path


def _case(ppc: dict, dcline: object = (), names: tuple[str, ...] = ()) -> Case:
    bus, gen, branch = (np.array(ppc[key], float) for key in ("bus", "gen", "branch"))
    costs = np.array(ppc["gencost"], float)[: len(gen)] if "gencost" in ppc else None
    links = np.array(dcline, float).reshape(-1, 17)
    return Case(float(ppc["baseMVA"]), bus[:, :13], gen[:, :10], branch[:, :13], costs, links, names)
