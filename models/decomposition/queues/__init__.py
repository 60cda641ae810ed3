"""From rows to kinds of queues: each term gets its queue, and each queue its sums and its tape."""
