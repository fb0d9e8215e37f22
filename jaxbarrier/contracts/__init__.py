"""Terms of contracts, markets and payoffs. Private: import their classes from `jaxbarrier`."""
