"""The checker of certificates. It imports only from `models`."""
