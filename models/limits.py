"""The stated limits, and the version of stored files."""

FORMAT = 1
TOLERANCE = 1e-8
"""The largest `excess` of a constraint that still counts as holding."""
MAX_TYPES = 2_000_000
MAX_QUEUES = 64
MAX_SERVERS = 1_000_000
MAX_LOG_ROWS = 50_000_000
MAX_JSON_DEPTH = 32
MAX_WORKBOOK_BYTES = 1_000_000_000
MAX_PROOF_NODES = 5_000_000
MAX_PROOF_BOXES = 50_000_000
MAX_PROOF_DEPTH = 10_000
