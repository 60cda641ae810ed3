"""Methods compared over families of instances."""
