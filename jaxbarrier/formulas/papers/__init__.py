"""The papers' closed forms for a few dates, as they print them."""
