"""The three accuracies of the convolution, and of the passes under a local volatility or Heston."""

from typing import Literal

from jaxbarrier.formulas.convolution.mesh import Resolution
from jaxbarrier.formulas.diffusion.fineness import Fineness
from jaxbarrier.formulas.numerics.loops import Loops
from jaxbarrier.formulas.stochastic import fineness as heston

Accuracy = Literal["fast", "standard", "fine"]

RESOLUTIONS: dict[Accuracy, Resolution] = {
    "fast": Resolution("fast", nodes=24, span=11.0, growth=8.0, reach=6.0, tolerance=1e-6),
    "standard": Resolution("standard", nodes=32, span=9.0, growth=4.5, reach=7.5, tolerance=1e-10),
    "fine": Resolution("fine", nodes=40, span=8.0, growth=3.5, reach=8.5, tolerance=1e-10),
}
_FINENESS = {
    "fast": Fineness(
        degree=4,
        spare=12,
        poles=4,
        reach=5.5,
        slope_steps=3,
        refinements=2,
        tolerance=1e-5,
        for_dividends=8,
    ),
    "standard": Fineness(
        degree=5,
        spare=16,
        poles=5,
        reach=6.5,
        slope_steps=5,
        refinements=3,
        tolerance=1e-6,
        for_dividends=8,
    ),
    "fine": Fineness(
        degree=9,
        spare=32,
        poles=6,
        reach=7.5,
        slope_steps=14,
        refinements=3,
        tolerance=1e-8,
        for_dividends=16,
    ),
}
_HESTON_FINENESS = {
    "fast": heston.Fineness(
        degree=4, elements=48, variances=(10, 15, 24, 36), aim=1e-4, limit=2e-4
    ),
    "standard": heston.Fineness(
        degree=5, elements=64, variances=(15, 22, 32, 48), aim=1e-5, limit=3e-5
    ),
    "fine": heston.Fineness(degree=6, elements=80, variances=(26, 40, 60), aim=1e-6, limit=6e-5),
}


def resolution_for(accuracy: Accuracy = "standard", *, reversible: bool = True) -> Resolution:
    """Code that is differentiated only forwards is faster if it is not `reversible`."""
    return RESOLUTIONS[accuracy]._replace(loops=Loops(reversible=reversible))


def fineness_of(resolution: Resolution) -> Fineness:
    return _FINENESS[resolution.accuracy]._replace(loops=resolution.loops)


def heston_fineness_of(resolution: Resolution) -> heston.Fineness:
    return _HESTON_FINENESS[resolution.accuracy]._replace(loops=resolution.loops)
