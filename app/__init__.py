"""Should a divisible server be cut into queues, how large is each, and who goes where?"""

import sys

import lazy_loader

from queuesplit.moved import OldPaths

__version__ = "0.2.0"

sys.meta_path.insert(0, OldPaths())

# The public names are listed in __init__.pyi. Each loads on first use, because the solvers are slow to import.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
