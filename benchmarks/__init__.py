"""Speed and memory against their targets. Each topic is a module with `rows()`; run them with `make bench`."""
