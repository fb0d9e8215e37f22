"""Values under a local volatility, by solving its diffusion equation."""
