from dataclasses import replace

import numpy as np
import pytest

from acfr_cli.grid import case as col
from acfr_cli.inputs.networks import read_case
from acfr_cli.report.export.cases import HIGHEST_PSSE_BUS, matpower_text, psse_text
from acfr_cli.report.export.snapshot import within_numbers

HOSTILE = ("it's", "a';\nsystem('x');%", '"q" / 0', "Köln\u2028Süd", "};", "0 / END OF BUS DATA", "节点", "...", "Q")


@pytest.fixture
def case(tmp_path):
    case = read_case("case9", tmp_path)[0]
    case.branch[:, col.BR_X] *= np.random.default_rng(3).uniform(0.9, 1.1, 9)
    return replace(case, bus_names=HOSTILE, gen_names=HOSTILE[:3])


def read_back(path, text):
    path.write_text(text, encoding="utf-8")
    return read_case(path.name, path.parent)[0]


def test_matpower_text_keeps_every_bit_and_names_stay_text(case, tmp_path):
    text = matpower_text(case, "7 o'clock", "title\nmpc.baseMVA = 1;")
    back = read_back(tmp_path / "out.m", text)
    assert text.startswith("function mpc = case_7_o_clock\n")
    assert all(np.array_equal(getattr(back, name), getattr(case, name)) for name in ("bus", "gen", "branch", "gencost"))
    assert back.bus_names == tuple(name.replace("\n", " ").replace("\u2028", " ") for name in HOSTILE)
    assert (back.base_mva, back.notes) == (100, ())


def test_psse_text_keeps_every_bit_and_names_stay_text(case, tmp_path):
    text = psse_text(case, "title\n0 / END OF BUS DATA")
    back = read_back(tmp_path / "out.raw", text)
    assert text.isascii()
    assert all(len(name) <= 12 for name in back.bus_names)
    assert np.array_equal(back.bus, case.bus)
    assert np.array_equal(back.branch[:, : col.RATE_B], case.branch[:, : col.RATE_B])


def test_buses_are_renumbered_only_if_the_format_cannot_hold_their_numbers(case):
    assert within_numbers(case, HIGHEST_PSSE_BUS) is case
    far = replace(case, bus=case.bus.copy(), gen=case.gen.copy(), branch=case.branch.copy(), bus_names=())
    for table, columns in ((far.bus, [0]), (far.gen, [0]), (far.branch, [0, 1])):
        table[:, columns] = 10**7 - table[:, columns]
    back = within_numbers(far, HIGHEST_PSSE_BUS)
    assert all(np.array_equal(getattr(back, name), getattr(case, name)) for name in ("bus", "gen", "branch"))
    assert back.bus_names[0] == "9999999"
