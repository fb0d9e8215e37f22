"""What is paid. Private: import the classes from `jaxbarrier`."""
