"""How compiled code is made, kept and run. It knows no contract and no formula."""
