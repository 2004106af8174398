"""The one table of device kinds. A kind of an existing family is one more row here."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from iesagg.errors import InputError


class Family(NamedTuple):
    """The columns of ``devices.csv`` that one block of equations reads."""

    needs: tuple[str, ...]
    may_have: tuple[str, ...]


_RUNNING = ("cost_per_kwh", "ramp_kw_per_min")
_EFFICIENCY = ("efficiency", "efficiency_profile")
_LEVELS = ("soc_min", "soc_max", "soc_initial", "loss_per_hour")
FAMILIES = {
    "load": Family(("profile",), ()),
    "renewable": Family(("profile",), ("cost_per_kwh",)),
    "converter": Family((), (*_RUNNING, *_EFFICIENCY, "min_load", "start_cost")),
    "store": Family(("energy_kwh",), (*_RUNNING, *_EFFICIENCY, *_LEVELS, "exclusive")),
    "building": Family(("energy_kwh",), (*_RUNNING, "loss_per_hour", "carrier")),
    "flexible_load": Family((), (*_RUNNING, "energy_kwh")),
    "vehicles": Family(("energy_kwh",), (*_RUNNING, "departure_hour")),
    "pipe": Family(("to",), ("cost_per_kwh", "efficiency", "exclusive")),
    "own": Family((), (*_RUNNING, *_EFFICIENCY, *_LEVELS, "profile", "energy_kwh")),
}
_CAPITAL = ("capital_cost", "lifetime_years", "optional", "fixed_cost", "min_share")
_OF_EVERY_FAMILY = ("kind", "power_kw", "name", "availability_profile", *_CAPITAL)
#: ``devices.csv`` has an efficiency for each of these.
_RECOVERABLE = ("heat", "cooling")


@dataclass(frozen=True)
class Kind:
    """What a kind of device does. A carrier other than electric and gas balances at each site."""

    #: Which block of equations it starts from. The family ``own`` starts from none.
    family: str = ""
    #: The carrier that it supplies, holds, carries or, if it is a load, uses.
    carrier: str = ""
    #: What a converter takes in.
    takes: str | None = None
    #: What a converter can recover beside its output: heat, cooling or both.
    recovers: tuple[str, ...] = ()
    #: Heat pumps and chillers move heat, and a condensing boiler beats the lower heating value.
    best_efficiency: float = 1
    #: ``equations(block, device, span)`` adds to the device's Pyomo block, after its family has.
    equations: Callable[[Any, Any, Any], None] | None = None
    #: If this is given, a device must state its efficiency, and the error offers this example.
    typical_efficiency: float | None = None

    def __post_init__(self) -> None:
        if fault := self._fault():
            raise InputError(f"This Kind cannot be used: {fault}")

    def _fault(self) -> str | None:
        if not isinstance(self.family, str) or self.family not in FAMILIES:
            return f"its family must be one of {', '.join(FAMILIES)}, not {self.family!r}."
        if not (isinstance(self.carrier, str) and self.carrier):
            return 'it needs a carrier, such as "electric" or "heat".'
        if self.family != "converter" and (self.takes or self.recovers):
            return "only a converter takes one carrier in, or recovers another."
        if self.family == "converter" and not (isinstance(self.takes, str) and self.takes):
            return 'a converter needs the carrier that it takes in, such as takes="gas".'
        if self.family == "pipe" and self.carrier in ("electric", "gas"):
            return "a pipe needs a carrier that balances at each site, so not electric or gas."
        if self.takes == self.carrier:
            return "a converter must take in another carrier than it supplies."
        recoverable = [name for name in _RECOVERABLE if name not in (self.carrier, self.takes)]
        listed = isinstance(self.recovers, tuple | list)
        if not listed or any(name not in recoverable for name in self.recovers):
            return f"recovers must be a tuple of some of {recoverable}."
        if not (isinstance(self.best_efficiency, int | float) and self.best_efficiency > 0):
            return "best_efficiency must be a number above zero."
        if self.equations is None and self.family == "own":
            return 'the family "own" has no equations, so give yours as equations=.'
        if self.equations is not None and not _takes_three_arguments(self.equations):
            return "equations must be a function of (block, device, span)."
        return None

    def has(self, column: str) -> bool:
        """Whether a column of ``devices.csv`` means anything for this kind."""
        family = FAMILIES[self.family]
        recovery = (f"{carrier}_efficiency" for carrier in self.recovers)
        return column in (*_OF_EVERY_FAMILY, *family.needs, *family.may_have, *recovery)


def _takes_three_arguments(function: Callable[..., Any]) -> bool:
    try:
        inspect.signature(function).bind("block", "device", "span")
    except TypeError:
        return False
    return True


KINDS = {
    "electric_load": Kind("load", "electric"),
    "heat_load": Kind("load", "heat"),
    "cooling_load": Kind("load", "cooling"),
    "hydrogen_load": Kind("load", "hydrogen"),
    "pv": Kind("renewable", "electric"),
    "wind": Kind("renewable", "electric"),
    "heat_pump": Kind(
        "converter", "heat", takes="electric", best_efficiency=20, typical_efficiency=3
    ),
    "electric_boiler": Kind("converter", "heat", takes="electric"),
    "air_conditioner": Kind(
        "converter", "cooling", takes="electric", best_efficiency=20, typical_efficiency=3
    ),
    "gas_boiler": Kind("converter", "heat", takes="gas", best_efficiency=1.2),
    "absorption_chiller": Kind(
        "converter", "cooling", takes="heat", best_efficiency=2, typical_efficiency=0.7
    ),
    "electrolyser": Kind("converter", "hydrogen", takes="electric", typical_efficiency=0.65),
    "cchp": Kind(
        "converter", "electric", takes="gas", recovers=("heat", "cooling"), typical_efficiency=0.4
    ),
    "fuel_cell": Kind(
        "converter", "electric", takes="hydrogen", recovers=("heat",), typical_efficiency=0.5
    ),
    "battery": Kind("store", "electric"),
    "thermal_tank": Kind("store", "heat"),
    "ice_tank": Kind("store", "cooling"),
    "hydrogen_tank": Kind("store", "hydrogen"),
    "building": Kind("building", "heat"),
    "flexible_load": Kind("flexible_load", "electric"),
    "ev_charging": Kind("vehicles", "electric"),
    "heat_pipe": Kind("pipe", "heat"),
    "cooling_pipe": Kind("pipe", "cooling"),
    "hydrogen_pipe": Kind("pipe", "hydrogen"),
}


def kinds_of(*families: str) -> tuple[str, ...]:
    return tuple(name for name, kind in KINDS.items() if kind.family in families)
