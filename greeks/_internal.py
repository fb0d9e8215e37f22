"""All that the command uses beyond the public surface. Users are promised none of it."""

from greeks._book import Gathered, TradeError, valued
from greeks._buckets import buckets
from greeks._sweep import of_book
