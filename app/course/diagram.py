"""Lesson 1's picture of the system."""

from itertools import product


def draw_system() -> None:
    """Two types, their routes, and two queues with a server each."""
    from matplotlib import pyplot
    from matplotlib.patches import Circle, Rectangle

    ax = pyplot.subplots(figsize=(7.5, 3))[1]
    ax.set(xlim=(0, 15), ylim=(0, 6), aspect="equal")
    ax.set_axis_off()
    levels, arrow = (4, 1.5), {"arrowstyle": "->", "color": "0.25"}
    for i, j in product(range(2), repeat=2):
        ax.annotate("", (6.2, levels[j]), (2.8, levels[i]), arrowprops=arrow | {"linestyle": "-" if i == j else ":"})
        height = levels[i] + 0.28 * (levels[j] - levels[i])
        ax.text(3.75, height, f"$x_{{{i}{j}}}$", ha="center", va="center", backgroundcolor="white")
    for j, (y, name, sizes) in enumerate(zip(levels, ("clips", "films"), ([0.2] * 6, [1.3, 1.0]), strict=True)):
        ax.text(1.4, y, f"{name}\n$\\lambda_{j}, m_{j}, v_{j}$", ha="center", va="center")
        ax.plot([6.4, 10, 10, 6.4], [y + 0.5, y + 0.5, y - 0.5, y - 0.5], color="0.25")
        edge = 10.0
        for size in sizes:
            edge -= size + 0.12
            ax.add_patch(Rectangle((edge, y - 0.35), size, 0.7, color=f"C{j}"))
        ax.text(8.2, y - 0.95, f"mean wait $W_{j}$", ha="center", va="center")
        ax.add_patch(Circle((11, y), 0.7, facecolor="0.92", edgecolor="0.25"))
        ax.text(11, y, f"$\\alpha_{j}$", ha="center", va="center")
        ax.annotate("", (13.2, y), (11.8, y), arrowprops=arrow)
    for x, heading in ((1.4, "types"), (4.5, "routing"), (8.2, "queues"), (11.4, "capacities")):
        ax.text(x, 5.4, heading, ha="center", fontweight="bold")
    ax.text(11.3, 2.75, r"$\alpha_0 + \alpha_1 \leq T$", va="center")
