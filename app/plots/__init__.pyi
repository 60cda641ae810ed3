from .curves import gains as gains
from .curves import sweep as sweep
from .plane import moment_plane as moment_plane
from .routes import routing as routing
from .runs import bounds as bounds
from .runs import starts as starts
from .style import save as save
from .two_types import landscape as landscape
