"""The settings that trade the diffusion's time against its error."""

from typing import NamedTuple

from jaxbarrier.formulas.numerics.loops import Loops


class Fineness(NamedTuple):
    """Polynomials of `degree` on an element for each knot and `spare` more, and `poles` in time.

    Paths are followed for `reach` deviations. Under a sloped barrier, the steps are multiplied by
    `slope_steps`, and the value is extrapolated from that many `refinements`. An unknown payoff
    must fit to `tolerance`. Cash dividends widen the range, and get so many more elements.
    """

    degree: int
    spare: int
    poles: int
    reach: float
    slope_steps: float
    refinements: int
    tolerance: float
    for_dividends: int
    loops: Loops = Loops()

    def for_spots(self, count: int) -> "Fineness":
        """A ladder must be as exact all along as a single spot is on its own few elements."""
        if count == 1:
            return self
        return self._replace(degree=self.degree + 1, spare=self.spare + 14)
