"""The method "chain": a dynamic program over runs of types."""
