"""A PyPSA network's components as arrays, with the problems and notes that reading them turns up."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from acfr_cli.errors import InputError
from acfr_cli.grid.arrays import Bools, Floats
from acfr_cli.inputs.names import listing
from acfr_cli.inputs.pypsa.assumptions import PypsaAssumptions

SAME = 1e-6  # PyPSA's solvers leave noise of about this size


@dataclass
class Source:
    network: Any
    path: Path
    assumptions: PypsaAssumptions
    notes: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)

    @property
    def periods(self) -> int:
        return len(self.network.snapshots)

    @cached_property
    def optimised(self) -> bool:
        return any(self.static(kind)["p_nom_opt"].any() for kind in ("generators", "storage_units", "links"))

    @cached_property
    def bus_numbers(self) -> dict[str, int]:
        """The AC buses, numbered by their names where all of these are numbers, and otherwise from 1."""
        buses = self.static("buses")
        wired = pd.concat([self.static(kind)[end] for kind in ("lines", "transformers") for end in ("bus0", "bus1")])
        names = buses.index[(buses.carrier == "AC") | (buses.index.isin(wired) & (buses.carrier != "DC"))].tolist()
        numeric = all(name.isascii() and name.isdigit() and str(int(name)) == name[:15] for name in names)
        return {name: int(name) if numeric else row for row, name in enumerate(names, 1)}

    def kinds(self, *wanted: str) -> list[str]:
        """Those of these kinds of component that this version of PyPSA has."""
        known = self.network.components.keys()
        return [kind for kind in wanted if kind in known]

    def static(self, kind: str) -> pd.DataFrame:
        return self.network.components[kind].static

    def has_series(self, kind: str, attribute: str) -> Bools:
        return self.static(kind).index.isin(self.network.components[kind].dynamic.get(attribute, pd.DataFrame()))

    def series(self, kind: str, attribute: str, default: float = 0) -> Floats:
        """An attribute by snapshot and component: its series, or else its static value, or else the default."""
        static = self.static(kind)
        values = np.full((self.periods, len(static)), np.asarray(static.get(attribute, default), float))
        if (varying := self.has_series(kind, attribute)).any():
            values[:, varying] = self.network.components[kind].dynamic[attribute][static.index[varying]]
        return values

    def finite_series(self, kind: str, attribute: str, default: float = 0) -> Floats:
        values = self.series(kind, attribute, default)
        self.refuse(
            kind, np.asarray(~np.isfinite(values).all(axis=0)), f"{attribute} has empty or infinite values; fill them"
        )
        return np.nan_to_num(values, posinf=0, neginf=0)

    def capacity(self, kind: str, attribute: str) -> Floats:
        """The optimised capacity where it was free, and otherwise the given one."""
        static = self.static(kind)
        free = static[f"{attribute}_extendable"] & self.optimised
        return np.where(free, static[f"{attribute}_opt"].clip(lower=0), static[attribute]).astype(float)

    def on_ac(self, kind: str, column: str) -> Bools:
        buses = self.static(kind)[column].fillna("")
        unknown = ~buses.isin(self.static("buses").index) & ((buses != "") | (column in ("bus", "bus0", "bus1")))
        self.refuse(kind, unknown.to_numpy(), f"{column} is no bus of the network; correct it")
        return buses.isin(self.bus_numbers.keys()).to_numpy()

    def named(self, kind: str, marked: Bools) -> str:
        return f"{kind.replace('_', ' ')} {listing(map(repr, self.static(kind).index[marked]))}"

    def refuse(self, kind: str, marked: Bools, trouble: str) -> None:
        if marked.any():
            self.problems.append(f"{self.path}, {self.named(kind, marked)}: {trouble}")

    def remark(self, kind: str, marked: Bools, text: str) -> None:
        if marked.any():
            self.notes.append(f"{text}: {self.named(kind, marked)}")

    def raise_problems(self) -> None:
        if self.problems:
            raise InputError(*dict.fromkeys(self.problems))


def varies(values: Floats) -> Bools:
    return ~np.isclose(values, values[0], rtol=0, atol=SAME, equal_nan=True).all(axis=0)


def reactive_share(power_factor: Any) -> Any:
    """Q / P at a power factor."""
    return np.tan(np.arccos(power_factor))
