"""Draw the README's picture: `make pictures`."""

from pathlib import Path

import numpy as np
from matplotlib import pyplot
from PIL import Image

import queuesplit as qs

PICTURE = Path(__file__).resolve().parent.parent / "docs/images/moment-plane.png"


def main() -> None:
    rng = np.random.default_rng(0)
    mean = rng.uniform(0.2, 3, 300)
    types = qs.Types(rate=0.8 / 300 / mean, mean=mean, second_moment=mean**2 + rng.uniform(0, 12, 300))
    best = qs.solve(qs.Problem(types, capacities=[0.5, 0.3, 0.2]))
    assert best.status == "optimal", "The caption says that the plan is proved."
    figure, ax = pyplot.subplots(figsize=(8, 4.2), layout="constrained")
    qs.plots.moment_plane(best, ax, log=False)
    figure.savefig(PICTURE, dpi=110)
    # 256 colours take a third of the room.
    Image.open(PICTURE).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, dither=0).save(PICTURE, optimize=True)


if __name__ == "__main__":
    main()
