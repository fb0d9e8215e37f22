"""The papers' closed forms, as they print them."""
