"""The method "auto": which methods run, in which order, and one answer from them all."""
