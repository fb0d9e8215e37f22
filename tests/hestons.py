"""References for one trade under `Heston`, in NumPy and SciPy, that share no code with its pricer.

| function | method | takes | good to |
| --- | --- | --- | --- |
| `lipton_price` | a time change | flat barriers, with no correlation or carry | 1e-12 of spot |
| `reference_price` | finite differences | all but sloped windows | its `error`, under 1e-6 |
| `simulated_price` | seeded paths | all | its standard error, and a small bias |
| `simulate` | seeded paths | an autocallable's breakdown | the same |

`trade` draws contracts and markets to try them on.
"""

from tests.heston_grid import reference_price
from tests.heston_lipton import lipton_price
from tests.heston_paths import simulate, simulated_price
from tests.heston_trades import trade

__all__ = ["lipton_price", "reference_price", "simulate", "simulated_price", "trade"]
