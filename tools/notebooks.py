"""Refresh the lessons: `python tools/notebooks.py [NOTEBOOK ...]`, by default all of them.

Each gets the cell in notebooks/set_up_cell.py as its first code cell, runs in a clean kernel, and is stored with small
outputs that hold nothing of this machine.

The tests in tests/notebooks/ ask this of whoever edits a lesson:

- Tag a cell `varies` if it prints times, or figures that depend on a solver's path. All others must repeat.
- Print each decimal figure that the text quotes.
- Tag an exercise's cell `exercise`. Add its check to app/course/checks/, its solution to notebooks/solutions/, and the
  likely mistakes to test_lessons.py.
- Draw random data from the lesson's `SEED`, and add what the text claims of it to test_claims.py.
- Call a slider's function in the cell before it, since sliders are not stored.
"""

from __future__ import annotations

import base64
import io
import math
import os
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from queue import Empty
from typing import Any

import nbformat
from nbclient import NotebookClient
from nbformat import NotebookNode
from PIL import Image

from queuesplit.inputs.stored import replacing

FOLDER = Path(__file__).resolve().parent.parent / "notebooks"
SET_UP = FOLDER / "set_up_cell.py"
WIDGET = "application/vnd.jupyter.widget-view+json"
METADATA = {
    "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
    "language_info": {"name": "python", "pygments_lexer": "ipython3"},
}


def main(*names: str) -> None:
    for path in [*map(Path, names)] or lessons():
        notebook = read(path)
        code_cells(notebook)[0].source = SET_UP.read_text(encoding="utf-8").strip()
        execute(notebook)
        shrink(notebook)
        with replacing(path) as temporary:
            nbformat.write(notebook, temporary)
        print(f"{path.name}: {path.stat().st_size / 1000:.0f} kB")


def lessons() -> list[Path]:
    return sorted(FOLDER.glob("*.ipynb"))


def read(path: Path) -> NotebookNode:
    return nbformat.read(path, as_version=4)


def code_cells(notebook: NotebookNode) -> list[NotebookNode]:
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


class Client(NotebookClient):
    """Looks for a cell's reply every second.

    For a slider, nbclient sends on the socket on which it waits. That can use up ZeroMQ's one signal of the reply,
    and the run then hangs (nbclient's issue 312).
    """

    async def async_start_new_kernel_client(self) -> Any:
        client = await super().async_start_new_kernel_client()
        receive = client.shell_channel.get_msg

        async def get_msg(timeout: float | None = None) -> Any:
            deadline = time.monotonic() + (math.inf if timeout is None else timeout)
            while (left := deadline - time.monotonic()) > 1:
                with suppress(Empty):
                    return await receive(timeout=1)
            return await receive(timeout=max(left, 0))

        client.shell_channel.get_msg = get_msg
        return client


def execute(notebook: NotebookNode) -> None:
    """Run every cell in a new kernel of this Python, in an empty folder, as on a host that has only this file."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    # A backend chosen outside would keep the figures out of the notebook.
    environment = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"} | {"PATH": path}
    client = Client(notebook, timeout=900, startup_timeout=300, record_timing=False, coalesce_streams=True)
    with tempfile.TemporaryDirectory() as folder:
        client.execute(cwd=folder, env=environment)
    # A slider catches its function's errors, and shows them inside itself.
    for widget in widget_states(notebook):
        for output in widget.get("outputs", ()):
            if output["output_type"] == "error":
                raise RuntimeError(f"A slider's function raised {output['ename']}: {output['evalue']}")


def widget_states(notebook: NotebookNode) -> list[dict[str, Any]]:
    stores = notebook.metadata.get("widgets", {}).values()
    return [widget["state"] for store in stores for widget in store["state"].values()]


def shrink(notebook: NotebookNode) -> None:
    """Drop the sliders, which are dead without a kernel, and what differs between machines. Pack the pictures."""
    notebook.metadata = nbformat.from_dict(METADATA)
    for cell in code_cells(notebook):
        cell.metadata = {key: cell.metadata[key] for key in ("tags", "jupyter") if key in cell.metadata}
        cell.outputs = [output for output in cell.outputs if WIDGET not in output.get("data", {})]
        for output in cell.outputs:
            if "image/png" in output.get("data", {}):
                output.data["image/png"] = with_palette(output.data["image/png"])


def with_palette(png: str) -> str:
    """The picture in 256 colours, which a plot does not notice and which takes a third of the room."""
    picture, packed = Image.open(io.BytesIO(base64.b64decode(png))).convert("RGB"), io.BytesIO()
    picture.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(packed, "PNG", optimize=True)
    return base64.b64encode(packed.getvalue()).decode()


if __name__ == "__main__":
    main(*sys.argv[1:])
