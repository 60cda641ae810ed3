"""The pricer for any formula: it bisects boxes of a queue's sums."""
