"""The KODI table of Wang, Chen, Chou, Hsu, Liu and Lyuu (2010), beside the printed figures.

The talk omits its inputs. Those below reproduce it; the floor stays at 1 when the spot moves.
"""

import numpy as np

import jaxbarrier as jb

DATES = [0.25, 0.5, 0.75]
TERMS = {"lower": 0.85, "upper": 1.1, "rebate": 1.2, "floor": 1.0}
BASE = {"spot": 1.0, "vol": 0.2, "rate": 0.02, "dividend": 0.04}
CHANGES = [{}, *({"spot": spot} for spot in (0.95, 1.05)), *({"vol": vol} for vol in (0.1, 0.3))]
CHANGES += [{"rate": 0.01}, {"rate": 0.04}, {"dividend": 0.03}, {"dividend": 0.05}]
PRINTED = np.array(
    [1.00061, 0.94814, 1.05168, 1.00868, 0.98553, 1.00061, 1.00054, 1.00563, 0.99561]
)

quotes = {name: [(BASE | change)[name] for change in CHANGES] for name in BASE}
parts = jb.kodi_breakdown(jb.KODI(DATES, **TERMS), jb.Market(**quotes))
OURS = parts.delivery + parts.cash + parts.stock
formula = jb.formulas.three_date_kodi(dates=DATES, **TERMS, **quotes)

columns = {"A": parts.delivery, "B": parts.cash, "C": parts.stock, "A + B + C": OURS}
columns |= {"formula": formula, "printed": PRINTED}
print(f"{'case':14}", *(f"{name:>10}" for name in columns))
for change, *row in zip(CHANGES, *columns.values(), strict=True):
    case = " ".join(f"{name} {value}" for name, value in change.items()) or "base"
    print(f"{case:14}", *(f"{value:10.5f}" for value in row))

# The note that the talk describes has four quarterly dates, though its formula stops at three.
note = jb.formulas.kodi_terms(dates=[0.25, 0.5, 0.75, 1], **TERMS, **BASE)
print(f"\nWith four dates it is worth {note.value:.5f}:")
for name, value in note._asdict().items():
    print(f"{name:14}", *(f"{term:10.5f}" for term in np.atleast_1d(value)))
