"""Tables and JSON, to and from terms. Private."""
