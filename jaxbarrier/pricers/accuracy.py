"""The three accuracies of the convolution."""

from typing import Literal

from jaxbarrier.formulas.convolution.mesh import Resolution
from jaxbarrier.formulas.numerics.loops import Loops

Accuracy = Literal["fast", "standard", "fine"]

RESOLUTIONS: dict[Accuracy, Resolution] = {
    "fast": Resolution(nodes=24, span=11.0, growth=8.0, reach=6.0, tolerance=1e-6),
    "standard": Resolution(nodes=32, span=9.0, growth=4.5, reach=7.5, tolerance=1e-10),
    "fine": Resolution(nodes=40, span=8.0, growth=3.5, reach=8.5, tolerance=1e-10),
}


def resolution_for(accuracy: Accuracy = "standard", *, reversible: bool = True) -> Resolution:
    """Code that is differentiated only forwards is faster if it is not `reversible`."""
    return RESOLUTIONS[accuracy]._replace(loops=Loops(reversible=reversible))
