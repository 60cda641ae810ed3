"""The optional packages that the lessons use, and how to get each."""

from collections.abc import Callable, Iterable
from importlib.util import find_spec

REMEDIES = {
    "jupyterlab": "JupyterLab, which opens the lessons: pip install jupyterlab",
    "ipywidgets": "ipywidgets, for the sliders: pip install ipywidgets",
    "cyipopt": "Ipopt, which lesson 2 is about; SciPy's SLSQP stands in: conda install -c conda-forge cyipopt",
    "pyscipopt": "SCIP, for one section of lesson 7: pip install pyscipopt",
}


def missing() -> list[str]:
    return [remedy for package, remedy in REMEDIES.items() if not find_spec(package)]


def slider(show: Callable[..., None], name: str, values: Iterable[float], start: float) -> None:
    """Call `show` whenever a slider for its argument `name` moves. It begins at the value nearest to `start`."""
    if not find_spec("ipywidgets"):
        print(f"This cell needs {REMEDIES['ipywidgets']}")
        return
    from ipywidgets import SelectionSlider, interact

    options = [(f"{value:.3g}", value) for value in values]
    nearest = min((value for _, value in options), key=lambda value: abs(value - start))
    interact(show, **{name: SelectionSlider(options=options, value=nearest, continuous_update=False)})
