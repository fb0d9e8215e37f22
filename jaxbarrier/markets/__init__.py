"""What the price does. Private: import the classes from `jaxbarrier`."""
