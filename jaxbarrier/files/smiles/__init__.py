"""Currency smiles: at-the-money volatilities, risk reversals and butterflies by tenor."""
