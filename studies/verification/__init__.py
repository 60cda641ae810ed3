"""Checks of an answer: the cross-check, and the checker of certificates."""
