"""Warns when the rows of a contract, its market and its quantity do not belong together."""

import numpy as np

from jaxbarrier._checks import Numbers
from jaxbarrier._labels import UNLABELLED, Labels, labels_of, mismatch
from jaxbarrier._slips import warn
from jaxbarrier._terms import Terms, batch_labels, trade_shapes


def _trade_labels(contract: Terms, market: Terms) -> list[Labels]:
    return batch_labels("contract", contract) + batch_labels("market", market)


def warn_of_unpaired_rows(contract: Terms, market: Terms) -> None:
    has_labels = contract._labels or market._labels
    if has_labels and (
        text := mismatch(_trade_labels(contract, market), trade_shapes(contract, market))
    ):
        warn(text)


def warn_of_unpaired_quantity(contract: Terms, market: Terms, quantity: Numbers) -> None:
    """For a valid `quantity`, as the user gave it. Silent if the trades have had a warning."""
    if type(quantity) in UNLABELLED and not (contract._labels or market._labels):
        return
    labels, shapes = _trade_labels(contract, market), trade_shapes(contract, market)
    if mismatch(labels, shapes) is None:
        shapes.append(("quantity", np.shape(quantity)))
        if text := mismatch(labels + labels_of("quantity", quantity), shapes):
            warn(text)
