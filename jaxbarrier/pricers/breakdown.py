"""The parts of a KODI and of an autocallable."""

from jaxbarrier.contracts.autocallable import Autocallable
from jaxbarrier.contracts.kodi import KODI
from jaxbarrier.markets.market import Market
from jaxbarrier.pricers import autocall_parts, kodi
from jaxbarrier.pricers.autocall_parts import AutocallBreakdown
from jaxbarrier.pricers.kodi import KODIBreakdown
from jaxbarrier.pricers.measures import Measure, last_entries, require_kind, unpadded

_breakdown = Measure(kodi.breakdown, "standard", shares_spots=False)
_autocall_parts = Measure(autocall_parts.parts, "standard", shares_spots=False)


def kodi_breakdown(contract: KODI, market: Market) -> KODIBreakdown:
    """The three parts of a KODI's value, and the chance of each way of ending, date by date."""
    require_kind(contract, KODI, "a KODI")
    parts, count = _breakdown(contract, market, may_pad=True), contract.dates.shape[-1]
    return parts._replace(
        delivery_chances=unpadded(parts.delivery_chances, count),
        rebate_chances=unpadded(parts.rebate_chances, count),
    )


def autocall_breakdown(contract: Autocallable, market: Market) -> AutocallBreakdown:
    """The three parts of an autocallable's value, its chances date by date, and its mean life."""
    require_kind(contract, Autocallable, "an Autocallable")
    parts, count = _autocall_parts(contract, market, may_pad=True), contract.dates.shape[-1]
    by_date = (name for name in parts._fields if name.endswith("_chances"))
    return parts._replace(**{name: last_entries(getattr(parts, name), count) for name in by_date})
