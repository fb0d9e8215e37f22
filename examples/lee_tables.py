"""The price and convergence tables of Lee, Ha and Lee (2021), beside the printed figures.

The talk omits its inputs. Spot and strike 100, half a year, and barriers that are symmetric in
log-price reproduce it. The two concave shapes are least-squares fits to the printed prices.
Needs the `plot` extra, and writes the talk's figure as lee_convergence.png.
"""

import itertools

import numpy as np
from matplotlib.figure import Figure

import jaxbarrier as jb

# The dates, and the upper barrier on each.
SHAPES = {
    "linear": (np.arange(4) / 6, 100 * np.exp(0.02 + 0.7 * np.arange(4) / 6)),
    "concave": ([0, 0.0494347, 0.2164831, 0.5], [102.020134, 114.014859, 128.736346, 145.297532]),
    "more concave": (
        [0, 0.0503967, 0.2170523, 0.5],
        [102.020134, 116.720862, 134.949021, 155.921876],
    ),
}
CASES = list(itertools.product([0.03, 0.04], [0.2, 0.3], SHAPES))
# A row a case: knock-out put and call, knock-in put and call, then the knock-out call by max |k|.
PRINTED = np.array(
    [
        [0.5213, 0.6474, 4.3609, 5.7236, 5.0895, 0.2569, 0.6562, 0.6474, 0.6474, 0.6474, 0.6474],
        [3.3655, 4.2634, 1.5167, 2.1075, 6.0351, 4.2624, 4.2634, 4.2634, 4.2634, 4.2634, 4.2634],
        [4.0275, 5.1904, 0.8547, 1.1806, 6.2865, 5.1902, 5.1904, 5.1904, 5.1904, 5.1904, 5.1904],
        [0.0126, 0.0141, 7.6480, 9.1353, 4.5009, -1.0634, 0.2159, -0.0038, 0.0148, 0.0141, 0.0141],
        [1.1158, 1.2570, 6.5448, 7.8924, 6.2338, 1.1634, 1.2574, 1.2570, 1.2570, 1.2570, 1.2570],
        [2.0724, 2.3748, 5.5882, 6.7746, 7.5190, 2.3017, 2.3749, 2.3748, 2.3748, 2.3748, 2.3748],
        [0.4999, 0.6673, 4.1470, 5.9597, 5.2651, 0.2646, 0.6764, 0.6673, 0.6673, 0.6673, 0.6673],
        [3.2173, 4.4100, 1.4296, 2.2171, 6.2607, 4.4089, 4.4100, 4.4100, 4.4100, 4.4100, 4.4100],
        [3.8403, 5.3860, 0.8067, 1.2411, 6.5335, 5.3857, 5.3860, 5.3860, 5.3860, 5.3860, 5.3860],
        [0.0123, 0.0143, 7.3980, 9.3762, 4.5791, -1.0790, 0.2191, -0.0038, 0.0151, 0.0143, 0.0143],
        [1.0893, 1.2769, 6.3210, 8.1136, 6.3518, 1.1818, 1.2773, 1.2769, 1.2769, 1.2769, 1.2769],
        [2.0177, 2.4194, 5.3926, 6.9710, 7.6819, 2.3450, 2.4196, 2.4194, 2.4194, 2.4194, 2.4194],
    ]
)

rate, vol, shapes = map(np.array, zip(*CASES, strict=True))
dates, upper = np.array([SHAPES[shape] for shape in shapes]).swapaxes(0, 1)
lines = {"upper": upper[:, :-1], "upper_end": upper[:, 1:]}
lines |= {"lower": 100**2 / lines["upper"], "lower_end": 100**2 / lines["upper_end"]}


def by_images(kind, knock="out", max_k=6):
    return jb.formulas.piecewise_linear_option(
        kind, 100, 100, dates[:, 1:], knock=knock, **lines, vol=vol, rate=rate, max_k=max_k
    )


columns = {
    f"{knock} {kind}": by_images(kind, knock) for knock in ("out", "in") for kind in ("put", "call")
}
columns |= {f"max |k| = {max_k}": by_images("call", max_k=max_k) for max_k in range(7)}
OURS = np.array(list(columns.values())).T

for title, part in ("Prices", slice(0, 4)), ("Convergence of the knock-out call", slice(4, None)):
    print(f"\n{title}: ours (printed)")
    print(f"{'rate  vol shape':22}", *(f"{name:>17}" for name in list(columns)[part]))
    for (r, v, shape), ours, printed in zip(CASES, OURS[:, part], PRINTED[:, part], strict=True):
        cells = (f"{a:7.4f} ({b:7.4f})" for a, b in zip(ours, printed, strict=True))
        print(f"{r}  {v} {shape:12}", *cells)

option = jb.ScheduledBarrier(
    jb.Call(100), 0.5, windows=jb.Windows(dates[:, :-1], dates[:, 1:], **lines)
)
exact = jb.price(option, jb.Market(spot=100, vol=vol, rate=rate))
figure = Figure(figsize=(9, 3.4), layout="constrained")
prices, errors = figure.subplots(1, 2)
for shape in SHAPES:
    case = CASES.index((0.03, 0.3, shape))
    prices.plot(OURS[case, 4:], "o-", label=shape)
    errors.semilogy(abs(OURS[case, 4:] - exact[case]), "o-")
prices.set(title="knock-out call, rate 3% and volatility 30%", xlabel="max |k|")
errors.set(title="distance from the convolution", xlabel="max |k|")
prices.legend()
figure.savefig("lee_convergence.png", dpi=85)
