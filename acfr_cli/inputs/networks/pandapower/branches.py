"""pandapower's lines, transformers and impedances as pi sections, by the equations of its power flow."""

import cmath
import math
from dataclasses import replace

from acfr_cli.inputs.networks.assembly import Section, star_impedances
from acfr_cli.inputs.networks.pandapower.tables import Net, Row

SWITCH_R_TO_X = 2
WINDINGS = ("hv", "mv", "lv")

Terminal = tuple[int, float]  # a bus and its base kV


def _loading(row: Row) -> float:
    return row.number("df", 1) * row.number("parallel", 1) * row.number("max_loading_percent", 100) / 100


def line(row: Row, start: Terminal, end: Terminal, net: Net) -> Section:
    ohms, km, parallel = start[1] ** 2 / net.base_mva, row.number("length_km"), row.positive("parallel", 1)
    series = complex(row.number("r_ohm_per_km"), row.number("x_ohm_per_km")) * km / parallel / ohms
    per_km = complex(row.number("g_us_per_km", 0) * 1e-6, 2e-9 * math.pi * net.hertz * row.number("c_nf_per_km"))
    shunt = per_km * km * parallel * ohms / 2
    rating = math.sqrt(3) * start[1] * row.number("max_i_ka", 0) * _loading(row)
    return Section(start[0], end[0], series, shunt, shunt, rating=rating, closed=row.in_service, name=row.name)


def impedance(row: Row, start: Terminal, end: Terminal, net: Net) -> Section:
    forth, back = (complex(row.number(f"r{way}_pu"), row.number(f"x{way}_pu")) for way in ("ft", "tf"))
    if row.in_service and not cmath.isclose(forth, back):
        raise row.error("it differs by direction, which no branch in acfr does; make both directions equal")
    scale = net.base_mva / row.positive("sn_mva")
    near, far = (complex(row.number(f"g{side}_pu", 0), row.number(f"b{side}_pu", 0)) / scale for side in "ft")
    return Section(start[0], end[0], forth * scale, near, far, closed=row.in_service, name=row.name)


def switch(row: Row, start: Terminal, end: Terminal, net: Net) -> Section:
    """A closed switch between two buses that has an impedance."""
    direction = complex(SWITCH_R_TO_X, 1) / math.hypot(SWITCH_R_TO_X, 1)
    return Section(start[0], end[0], row.number("z_ohm") * direction * net.base_mva / start[1] ** 2, name=row.name)


def transformer(row: Row, high: Terminal, low: Terminal, net: Net) -> Section:
    """The T model, pandapower's default, turned into a pi section."""
    kv, shift = {side: row.positive(f"vn_{side}_kv") for side in ("hv", "lv")}, row.number("shift_degree", 0)
    for changer in ("tap", "tap2"):
        if (side := row.cells.get(f"{changer}_side")) in ("hv", "lv"):
            ratio = _tap_ratio(row, changer)
            kv[side] *= abs(ratio)
            shift += math.degrees(cmath.phase(ratio)) * (1 if side == "hv" else -1)
    mva, iron = row.positive("sn_mva"), row.number("pfe_kw", 0) / 1000
    to_system = (kv["lv"] / low[1]) ** 2 * net.base_mva / row.positive("parallel", 1)
    series = _short_circuit(row, "") / mva * to_system
    magnetising = -math.sqrt(max((row.number("i0_percent", 0) / 100 * mva) ** 2 - iron**2, 0))
    shunt = complex(iron, magnetising) / to_system
    shares = (row.number(f"leakage_{part}_ratio_hv", 0.5) for part in ("resistance", "reactance"))
    upper = complex(series.real * next(shares), series.imag * next(shares))
    lower = series - upper
    through = series + upper * lower * shunt
    return Section(
        start=high[0],
        end=low[0],
        series=through,
        shunt_start=shunt * lower / through if through else 0,
        shunt_end=shunt * upper / through if through else 0,
        tap=kv["hv"] / kv["lv"] * low[1] / high[1],
        shift=shift,
        rating=mva * _loading(row),
        closed=row.in_service,
        name=row.name,
    )


def _short_circuit(row: Row, winding: str) -> complex:
    """The impedance in per unit of the transformer's own rating."""
    size, real = (row.number(f"{part}{winding}_percent") / 100 for part in ("vk", "vkr"))
    if abs(real) > abs(size):
        raise row.error(f"vkr{winding}_percent exceeds vk{winding}_percent; correct them")
    return complex(real, math.copysign(math.sqrt(size**2 - real**2), size))


def _tap_ratio(row: Row, changer: str) -> complex:
    """The complex factor that a tap changer puts on its winding's voltage."""
    if row.cells.get("tap_dependency_table") or row.cells.get("tap_dependent_impedance"):
        raise row.error("its values come from a table by tap position; put the present ones into the row")
    steps = row.number(f"{changer}_pos", math.nan) - row.number(f"{changer}_neutral", math.nan)
    size, angle = row.number(f"{changer}_step_percent", 0) / 100, math.radians(row.number(f"{changer}_step_degree", 0))
    before_version_3 = {True: "Ideal", False: "Ratio", None: None}[row.cells.get(f"{changer}_phase_shifter")]
    kind = row.cells.get(f"{changer}_changer_type", before_version_3)
    if math.isnan(steps) or kind not in ("Ideal", "Ratio", "Symmetrical"):
        return 1
    if kind == "Ideal":
        return cmath.rect(1, steps * angle if angle else 2 * math.asin(steps * size / 2))
    return 1 + steps * cmath.rect(size, angle)


def three_winding(row: Row, ends: list[Terminal], star: Terminal, net: Net) -> list[Section]:
    """Three transformers that meet in a star point, which has the high-voltage bus's base."""
    if row.cells.get("tap_at_star_point") and _tap_ratio(row, "tap") != 1:
        raise row.error("acfr has no tap changer at the star point; model it as three two-winding transformers")
    mva = [row.positive(f"sn_{winding}_mva") for winding in WINDINGS]
    legs = star_impedances(*(_short_circuit(row, f"_{WINDINGS[k]}") / min(mva[k], mva[(k + 1) % 3]) for k in range(3)))
    sections = []
    for winding, end, leg, size in zip(WINDINGS, ends, legs, mva, strict=True):
        lossy = row.cells.get("loss_side", "hv") == winding
        cells = row.cells | {
            "name": f"{row.name} {winding}",
            "sn_mva": size,
            "vn_lv_kv": row.positive(f"vn_{winding}_kv"),
            "vk_percent": math.copysign(abs(leg), leg.imag) * size * 100,
            "vkr_percent": leg.real * size * 100,
            "pfe_kw": row.number("pfe_kw", 0) * lossy,
            "i0_percent": row.number("i0_percent", 0) * lossy,
            "shift_degree": row.number(f"shift_{winding}_degree", 0),
            "tap_side": ("hv" if winding == "hv" else "lv") if row.cells.get("tap_side") == winding else None,
        }
        high, low = (end, star) if winding == "hv" else (star, end)
        sections.append(transformer(replace(row, cells=cells), high, low, net))
    return sections
