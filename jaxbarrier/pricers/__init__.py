"""From a contract and a market to a formula. Private: use `jaxbarrier.price`."""
