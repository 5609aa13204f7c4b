"""A case as the text of a MATPOWER or PSS/E file, with every number exact."""

import re
import unicodedata
from dataclasses import replace

import numpy as np
import powerio

from acfr_cli.grid import case as col
from acfr_cli.grid.arrays import Floats
from acfr_cli.grid.case import Case

HEADINGS = {
    "bus": "bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin",
    "gen": "bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin Pc1 Pc2 Qc1min Qc1max Qc2min Qc2max ramp_agc ramp_10 "
    "ramp_30 ramp_q apf",
    "branch": "fbus tbus r x b rateA rateB rateC ratio angle status angmin angmax Pf Qf Pt Qt",
    "gencost": "model startup shutdown n parameters",
}
GEN_COLUMNS = 21  # MATPOWER and PYPOWER take a narrower table for their first format
HIGHEST_PSSE_BUS = 999_997
PSSE_NAME_LENGTH, PSSE_TITLE_LENGTH = 12, 60


def function_name(stem: str) -> str:
    """A name that MATLAB accepts for a function."""
    name = re.sub(r"[^A-Za-z0-9_]", "_", stem)
    return name if name[:1].isalpha() else f"case_{name}"


def matpower_text(case: Case, name: str, title: str) -> str:
    lines = [f"function mpc = {function_name(name)}", *(f"% {_one_line(text)}" for text in (title, *case.notes))]
    lines += ["", "mpc.version = '2';", f"mpc.baseMVA = {_number(case.base_mva)};"]
    gen = np.pad(case.gen, [(0, 0), (0, GEN_COLUMNS - case.gen.shape[1])])
    for field, table in (("bus", case.bus), ("gen", gen), ("branch", case.branch), ("gencost", case.gencost)):
        if table is not None:
            lines += ["", "%\t" + "\t".join(HEADINGS[field].split()), f"mpc.{field} = [", *_rows(table), "];"]
    for field, names in (("bus_name", case.bus_names), ("gen_name", case.gen_names)):
        if names:
            quoted = (_one_line(each).replace("'", "''") for each in names)
            lines += ["", f"mpc.{field} = {{", *(f"\t'{each}';" for each in quoted), "};"]
    return "\n".join([*lines, ""])


def psse_text(case: Case, title: str) -> str:
    """Revision 33, as powerio writes it."""
    names = tuple(_plain(name)[:PSSE_NAME_LENGTH] for name in case.bus_names)
    bare = replace(_without_transformer_charging(case), gencost=None, gen_names=(), bus_names=names, notes=())
    module = powerio.parse(matpower_text(bare, "acfr", "").encode(), format="matpower")
    header, _, _, records = (powerio.emit(module, "psse").text or "").split("\n", 3)
    titles = (_plain(text)[:PSSE_TITLE_LENGTH] for text in (title, "; ".join(case.notes)))
    return "\n".join([header.split("/")[0].rstrip(), *titles, records])


def _without_transformer_charging(case: Case) -> Case:
    """A PSS/E transformer has no charging at its second end, so that of both ends goes to the buses."""
    bus, branch = case.bus.copy(), case.branch[:, : col.ANGMAX + 1].copy()
    position = {number: row for row, number in enumerate(bus[:, col.BUS_I])}
    for row in branch:
        if row[col.BR_B] and (row[col.TAP] or row[col.SHIFT]):
            mvar = row[col.BR_B] / 2 * case.base_mva * (row[col.BR_STATUS] > 0)
            bus[position[row[col.F_BUS]], col.BS] += mvar / (row[col.TAP] or 1) ** 2
            bus[position[row[col.T_BUS]], col.BS] += mvar
            row[col.BR_B] = 0
    return replace(case, bus=bus, branch=branch)


def _number(value: float) -> str:
    return repr(value + 0.0).removesuffix(".0")


def _rows(table: Floats) -> list[str]:
    return ["\t" + "\t".join(map(_number, row)) + ";" for row in table.tolist()]


def _one_line(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)


def _plain(text: str) -> str:
    """ASCII without the marks that end a PSS/E field or record."""
    letters = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    return re.sub(r"[^\w.:;()+#-]", " ", letters).strip()
