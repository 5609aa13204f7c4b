"""PSS/E's two-terminal and VSC lines as HVDC links with a fixed transfer."""

import math
from typing import Any

from acfr_cli.inputs.networks.assembly import Assembly
from acfr_cli.inputs.networks.psse.sections import Record

HOLDS_POWER, HOLDS_AC_VOLTAGE = 2, 1  # a VSC converter's TYPE and MODE


def add_two_terminal(grid: Assembly, link: dict[str, Any], records: list[Record]) -> None:
    """`link` is powerio's reading of the three records, with the MW at both ends."""
    line, rectifier, inverter = records
    sent, arriving, kv = link["pf"], link["pt"], line.number(4)
    drawn = [_converter_mvar(end, mw, kv) for end, mw in ((rectifier, sent), (inverter, arriving))]
    loss = (0, 1 - arriving / sent if sent else 0)
    q = (-drawn[0], -drawn[0], -drawn[1], -drawn[1])
    grid.add_link(line.text(0), (link["from"], link["to"]), sent, loss, q, link["in_service"])
    grid.note("a two-terminal DC converter draws the fixed MVAr of the file's transfer at its least firing angle")


def _converter_mvar(converter: Record, mw: float, kv: float) -> float:
    """Q = P tan φ, with cos φ = Vd / Vd0 and Vd = Vd0 cos α - (3 / π) N Xc Id."""
    if mw <= 0 or kv <= 0:
        return 0
    bridges, angle, reactance = converter.number(1, 1), converter.number(3), converter.number(5)
    power_factor = math.cos(math.radians(angle)) * kv / (kv + 3 / math.pi * bridges * reactance * mw / kv)
    return mw * math.tan(math.acos(power_factor))


def add_vsc(grid: Assembly, records: list[Record]) -> None:
    line, *converters = records
    on = line.number(1, 1) != 0 and all(converter.number(1) for converter in converters)
    holds_voltage, holds_power = sorted(converters, key=lambda converter: converter.number(1))
    fed, kv = (holds_power.number(3), holds_voltage.number(3)) if on else (0, 1)
    if on and not (holds_power.number(1) == HOLDS_POWER != holds_voltage.number(1) and kv > 0):
        raise ValueError(f"line {line.line}: one converter must hold the DC voltage and the other the power")
    kiloamps = abs(fed) / kv
    kilowatts = sum(max(end.number(5) + end.number(6) * 1000 * kiloamps, end.number(7)) for end in converters)
    loss = kilowatts / 1000 + line.number(2) * kiloamps**2
    sender, receiver = (holds_voltage, holds_power) if fed > 0 else (holds_power, holds_voltage)
    sent = fed + loss if fed > 0 else -fed
    ends = (int(sender.number(0)), int(receiver.number(0)))
    q = (*_reactive_limits(sender, -sent), *_reactive_limits(receiver, sent - loss))
    grid.add_link(line.text(0), ends, sent, (loss, 0), q, on, (_setpoint(sender), _setpoint(receiver)))
    grid.note("A VSC line has the fixed losses of the file's transfer")


def _setpoint(converter: Record) -> float:
    return converter.number(4, 1) if converter.number(2, 1) == HOLDS_AC_VOLTAGE else 1


def _reactive_limits(converter: Record, injected: float) -> tuple[float, float]:
    if converter.number(2, 1) == HOLDS_AC_VOLTAGE:
        return converter.number(12, -9999), converter.number(11, 9999)
    power_factor = converter.number(4, 1)
    mvar = injected * math.copysign(math.tan(math.acos(abs(power_factor))), power_factor)
    return mvar, mvar
