"""From quotes to a market. Nothing is offered here yet."""
