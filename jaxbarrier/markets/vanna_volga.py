"""The currency desk's rule for a smile of three quotes."""

from collections.abc import Iterator
from typing import Any, Literal, get_args

from jax import Array

from jaxbarrier._checks import Numbers, Rule, choose, volatility
from jaxbarrier.markets.model import SmileModel

Convention = Literal["spot", "forward", "spot_premium", "forward_premium"]
CONVENTIONS: tuple[Convention, ...] = get_args(Convention)
PILLARS = ("put", "atm", "call")


class VannaVolga(SmileModel):
    """The smile at a contract's expiry, as three volatilities.

    They are those of the 25-delta `put`, of the delta-neutral straddle `atm`, and of the 25-delta
    `call`, with deltas in that `convention`. It is a market rule for Europeans, flat barriers and
    touches, and no model: see docs/vanna_volga.md. The market's rates must be flat.

    >>> VannaVolga(put=0.101, atm=0.089, call=0.085)
    VannaVolga(put=0.101, atm=0.089, call=0.085, convention='spot')
    """

    put: Array
    atm: Array
    call: Array
    convention: Convention
    _numbers = _vol_fields = PILLARS
    _choices = ("convention",)

    def __init__(
        self, *, put: Numbers, atm: Numbers, call: Numbers, convention: Convention = "spot"
    ) -> None:
        choose("VannaVolga", "convention", convention, CONVENTIONS)
        self._fill(put=put, atm=atm, call=call, convention=convention)

    @staticmethod
    def _rules(fields: Any) -> Iterator[Rule]:
        for name in PILLARS:
            yield volatility(getattr(fields, name))._replace(field=name)
