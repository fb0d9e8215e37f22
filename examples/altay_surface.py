"""The value of a double-barrier digital with two barrier periods, over time and spot.

The inputs are those of the figure in Altay, Gerhold, Haidinger and Hirhager, which prints no
numbers. Needs the `plot` extra, and writes altay_surface.png.
"""

import numpy as np
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

import jaxbarrier as jb

windows = jb.Windows([1, 6], [3, 8], lower=80, upper=120)
digital = jb.ScheduledBarrier(jb.Cash(), 8, windows=windows)
times, spots = np.linspace(0, 8, 161), np.linspace(50, 160, 221)
market = jb.Market(spot=spots[:, None], vol=0.15, rate=0.01, time=times)
values = np.asarray(jb.price(digital, market))

figure = Figure(figsize=(10, 4.5), layout="constrained")
figure.suptitle("Pays 1 if the spot keeps within 80 to 120 in years 1 to 3 and 6 to 8")
colours = {"cmap": "viridis", "norm": PowerNorm(0.4, 0, 1)}
surface, above = figure.add_subplot(121, projection="3d"), figure.add_subplot(122)
grid = *np.meshgrid(times, spots), values
surface.plot_surface(*grid, **colours, rstride=1, cstride=1, antialiased=False)
surface.view_init(elev=25, azim=-110)
figure.colorbar(above.pcolormesh(*grid, **colours), label="value")
for axes in surface, above:
    axes.set(xlabel="time (years)", ylabel="spot")
surface.yaxis.labelpad = 14
figure.savefig("altay_surface.png", dpi=90)

for time in 0, 2, 4, 7:
    print(f"time {time}, spot 100: {values[100, time * 20]:.6f}")
