"""The certificate of a decomposed model, and its stored form."""
