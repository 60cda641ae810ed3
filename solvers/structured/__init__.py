"""The methods that enumerate the candidates of a theorem, and solve what each leaves open."""
