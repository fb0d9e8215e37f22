"""When to exercise a put on a stock that pays two dividends. The trade is invented.

Needs the `plot` extra, and writes exercise_boundary.png.
"""

import greeks
import jaxbarrier as jb

put = jb.American(jb.Put(100), 1)
market = jb.Market(spot=100, vol=0.2, rate=0.05, cash_dividends=jb.Dividends([0.3, 0.8], 1.0))

premium = jb.price(put, market) - jb.price(jb.European(put.payoff, 1), market)
print(f"The right to exercise early is worth {premium:.4f}.")
greeks.plots.exercise_boundary(put, market).savefig("exercise_boundary.png", dpi=85)
