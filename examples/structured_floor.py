"""The figures of Altay, Gerhold, Haidinger and Hirhager on structured floors, computed exactly.

Needs the `plot` extra, and writes structured_floor.png.
"""

import numpy as np
from matplotlib.figure import Figure

import jaxbarrier as jb

market = jb.Market(spot=100, vol=0.15, rate=0.01)
figure = Figure(figsize=(13, 3.8), layout="constrained")
convergence, correlation, shape = figure.subplots(1, 3)

counts = np.array([5, 20, 80, 320])
floors = [
    jb.StructuredFloor(np.linspace(0, 4, n + 1), lower=80, upper=120, floor=0.75 * n)
    for n in counts
]
exact = np.array([jb.price(floor, market) for floor in floors])
approximate = np.array([jb.corridor_approximation(floor, market) for floor in floors])
for row in zip(counts, exact, approximate, strict=True):
    print("{:3} coupons: floor {:.6f}, corridor approximation {:.6f}".format(*row))
convergence.semilogx(counts, exact / counts, "o-", label="exact")
convergence.semilogx(counts, approximate / counts, "s--", label="corridor approximation")
convergence.set(title="A floor at 75% of the coupons", xlabel="coupons in 4 years")
convergence.set_ylabel("value a coupon")
convergence.legend()

twenty = floors[1]
image = correlation.imshow(jb.coupon_correlation(twenty, market), extent=(0.5, 20.5, 20.5, 0.5))
ticks = [1, 5, 10, 15, 20]
correlation.set(title="Correlation of 20 coupons", xlabel="coupon", xticks=ticks, yticks=ticks)
figure.colorbar(image)

mean = jb.coupon_moment(twenty, market, 1)
variance = jb.coupon_moment(twenty, market, 2, central=True)
grid = np.linspace(-0.5, 20.5, 200)
normal = np.exp(-((grid - mean) ** 2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)
shape.bar(np.arange(21), jb.coupon_law(twenty, market), label="exact")
shape.plot(grid, normal, "C1", label="normal, same mean and variance")
shape.set(title="The law of their count", xlabel="coupons earned", xticks=[0, *ticks[1:]])
shape.legend()
figure.savefig("structured_floor.png", dpi=85)
