"""Methods that prove their answer: the search and the chain."""
