"""From quotes to a market. Nothing is offered here yet; the package holds its place in the layout."""
