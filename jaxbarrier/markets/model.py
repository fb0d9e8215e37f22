"""What the models of a smile have in common."""

from typing import Any, ClassVar, Self

from jaxbarrier._terms import Names, Terms


class SmileModel(Terms):
    """A market's `vol` that is more than a number or a curve.

    Vega, and a scenario of `"vol"`, move the volatilities that stand behind the `_vol_fields`.
    """

    _vol_fields: ClassVar[Names] = ()

    def _general(self) -> Self:
        return self

    def _as_vol(self, number: Any) -> Any:
        """The volatility behind the `number` of one of those fields."""
        return number

    def _from_vol(self, vol: Any) -> Any:
        return vol

    def _shifted(self, number: Any, shift: Any) -> Any:
        """That `number`, once its volatility has risen by `shift`."""
        return number + shift
