"""Cross-checks, proofs checked, comparisons, the paper's numbers, and advice from logs."""
