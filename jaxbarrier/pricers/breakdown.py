"""The parts of a KODI."""

from jaxbarrier.contracts.kodi import KODI
from jaxbarrier.markets.market import Market
from jaxbarrier.pricers import kodi
from jaxbarrier.pricers.kodi import KODIBreakdown
from jaxbarrier.pricers.measures import Measure, require_kind, unpadded

_breakdown = Measure(kodi.breakdown, "standard", shares_spots=False)


def kodi_breakdown(contract: KODI, market: Market) -> KODIBreakdown:
    """The three parts of a KODI's value, and the chance of each way of ending, date by date."""
    require_kind(contract, KODI, "a KODI")
    parts, count = _breakdown(contract, market, may_pad=True), contract.dates.shape[-1]
    return parts._replace(
        delivery_chances=unpadded(parts.delivery_chances, count),
        rebate_chances=unpadded(parts.rebate_chances, count),
    )
