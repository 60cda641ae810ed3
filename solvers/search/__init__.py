"""The method "search": spatial branch and bound over the queues' sums."""
