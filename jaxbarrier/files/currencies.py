"""Currency codes, and pairs of them."""

from jaxbarrier.files.spelling import listed, squeezed

# A list, since six letters may as well be a ticker.
CURRENCIES = frozenset(
    listed(
        """aed, ars, aud, bgn, bhd, brl, btc, cad, chf, clp, cnh, cny, cop, czk, dkk, egp, eth, eur,
        gbp, hkd, huf, idr, ils, inr, isk, jpy, kes, krw, kwd, kzt, mad, mxn, myr, ngn, nok, nzd,
        omr, pen, php, pkr, pln, qar, ron, rub, sar, sek, sgd, thb, try, twd, uah, usd, vnd, xag,
        xau, xpd, xpt, zar"""
    )
)
SIGNS = "$€£¥₹"


def pair_of(underlying: str) -> tuple[str, str] | None:
    """The foreign and the domestic currency of `EUR/USD`, `EURUSD=X` or `EURUSD Curncy`."""
    letters = squeezed(underlying)
    foreign, domestic = letters[:3], letters[3:6]
    if {foreign, domestic} <= CURRENCIES and letters[6:] in ("", "x", "curncy"):
        return foreign.upper(), domestic.upper()
    return None


def key_of(underlying: str) -> str:
    """What the spellings of one underlying in different files have in common."""
    return "".join(pair_of(underlying) or underlying).casefold()
