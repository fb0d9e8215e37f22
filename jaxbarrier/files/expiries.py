"""Settles which of a table's dates have passed."""

import numpy as np

from jaxbarrier.files.cells import Cells


def settle_expiries(cells: Cells) -> None:
    """Days become years. A trade whose last date is a past day is marked as `expired`."""
    expiry, days = cells.numbers("expiry"), cells.numbers("days")
    cells.refuse(~np.isnan(days + expiry), "days", "and expiry are both given: keep one")
    cells.refuse(days < 0, "days", "is negative: give the date of an expiry that has passed")
    expired = np.zeros(len(expiry), bool)
    for row in np.flatnonzero(expiry < 0).tolist():
        expired[row] = cells.is_date("expiry", row)
    for row in np.flatnonzero(cells.has("dates")).tolist():
        if max(cells.values["dates"][row]) < 0:
            expired[row] = cells.is_date("dates", row)
    cells.values.pop("days", None)
    cells.values["expiry"] = np.where(np.isnan(days), expiry, days / cells.times.days_a_year)
    cells.values["expired"] = np.where(expired, 1.0, cells.values.get("expired", np.nan))


def drop_past_dates(cells: Cells) -> None:
    """A KODI takes only those that are to come."""
    running = (cells.values["contract"] == "kodi") & cells.has("dates") & ~cells.has("expired")
    for row in np.flatnonzero(running).tolist():
        if (dates := cells.values["dates"][row])[0] < 0 and cells.is_date("dates", row):
            cells.values["dates"][row] = tuple(date for date in dates if date >= 0)
