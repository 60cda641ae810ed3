"""The master, its tree and its branches. They know no queue formula."""
