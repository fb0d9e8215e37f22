"""What the methods share: special functions, quadrature rules and loops."""
