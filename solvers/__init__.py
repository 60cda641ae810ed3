"""The methods, and the choice among them."""
