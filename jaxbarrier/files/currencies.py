"""Currency codes, and pairs of them."""

from jaxbarrier.files.spelling import listed, says_none, squeezed

# A list, since six letters may as well be a ticker.
CURRENCIES = frozenset(
    listed(
        """aed, ars, aud, bgn, bhd, brl, btc, cad, chf, clp, cnh, cny, cop, czk, dkk, egp, eth, eur,
        gbp, hkd, huf, idr, ils, inr, isk, jpy, kes, krw, kwd, kzt, mad, mxn, myr, ngn, nok, nzd,
        omr, pen, php, pkr, pln, qar, ron, rub, sar, sek, sgd, thb, try, twd, uah, usd, vnd, xag,
        xau, xpd, xpt, zar"""
    )
)
_BY_SIGN = {"$": "USD", "€": "EUR", "£": "GBP", "¥": "JPY", "₹": "INR"}
SIGNS = "".join(_BY_SIGN)
# What a desk calls the first and the second currency of a pair.
FOREIGN = ("FOREIGN", "FOR", "BASE", "CCY1")
DOMESTIC = ("DOMESTIC", "DOM", "QUOTE", "TERM", "CCY2")


def currency_of(text: str) -> str:
    return "" if says_none(text) else _BY_SIGN.get(text, text.upper())


def pair_of(underlying: str) -> tuple[str, str] | None:
    """The foreign and the domestic currency of `EUR/USD`, `EURUSD=X` or `EURUSD Curncy`."""
    letters = squeezed(underlying)
    codes = {letters[:3], letters[3:6]}
    is_pair = codes <= CURRENCIES or (underlying[3:4] == "/" and not codes.isdisjoint(CURRENCIES))
    if is_pair and len(letters) >= 6 and letters[6:] in ("", "x", "curncy"):
        return letters[:3].upper(), letters[3:6].upper()
    return None


def key_of(underlying: str) -> str:
    """What the spellings of one underlying in different files have in common."""
    return "".join(pair_of(underlying) or underlying).casefold()
