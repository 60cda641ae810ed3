"""The paper's theorems, each as a source of candidate masks. Nothing is solved here."""
