"""Cash dividends: in the columns of a book or a table of markets, or in a table of their own."""
