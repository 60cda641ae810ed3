"""What a study runs on: families of types, given problems, constraints and extensions."""
