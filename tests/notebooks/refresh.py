"""Execute notebooks and store them clean: `python -m tests.notebooks.refresh [NOTEBOOK ...]`."""

import base64
import io
import sys
from itertools import pairwise
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from PIL import Image

NOTEBOOKS = Path(__file__).parents[2] / "notebooks"
WIDGET = "application/vnd.jupyter.widget-view+json"
STILL = 'class="regmatch-still"'


def execute(notebook, folder=NOTEBOOKS):
    resources = {"metadata": {"path": str(folder)}}
    client = NotebookClient(
        notebook, timeout=600, record_timing=False, store_widget_state=False, resources=resources
    )
    return client.execute()


def clean(notebook):
    """Drop what needs a kernel or names this machine. Panels keep their still picture and its note."""
    notebook.metadata = nbformat.from_dict(
        {
            "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
            "language_info": {"name": "python"},
        }
    )
    for position, cell in enumerate(notebook.cells):
        cell.id = f"cell-{position}"
        cell.metadata = nbformat.from_dict(_metadata(cell))
        if cell.cell_type == "code":
            cell.outputs = [output for output in cell.outputs if _keep(output)]
    return notebook


def is_folded(cell):
    return cell.cell_type == "code" and cell.source.startswith("show.fold()\n")


def leftover_widgets(notebook):
    """The cells in which JupyterLab would show "Error displaying widget" once the kernel has gone.

    A panel is followed by its still picture, which hides that error.
    """
    return [
        cell.source
        for cell in notebook.cells
        for output, after in pairwise([*cell.get("outputs", []), {}])
        if WIDGET in output.get("data", {}) and STILL not in after.get("data", {}).get("text/html", "")
    ]


def _metadata(cell):
    view = {"source_hidden": True} if cell.metadata.get("jupyter", {}).get("source_hidden") else {}
    if is_folded(cell):  # JupyterLab strips the fold's style from a notebook that its user has not yet run
        view["outputs_hidden"] = True
    kept = {"collapsed": is_folded(cell), "jupyter": view, "tags": cell.metadata.get("tags")}
    return {key: value for key, value in kept.items() if value}


def _keep(output):
    data = output.get("data", {})
    if "image/png" in data:
        data["image/png"] = _smaller(data["image/png"])
    if STILL in data.get("text/html", ""):
        # With the widget gone there is no error to hide, and no need for a second copy of the picture.
        data["text/html"] = f"<p><i>{data['text/plain']}</i></p>"
    if output.output_type == "stream":
        return output.name != "stderr"
    is_widget = data.pop(WIDGET, None) is not None
    return "image/png" in data if is_widget else bool(data)  # a finished line of progress is empty


def _smaller(png):
    picture = Image.open(io.BytesIO(base64.b64decode(png))).convert("RGB")
    buffer = io.BytesIO()
    picture.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(
        buffer, "png", optimize=True
    )
    return base64.b64encode(buffer.getvalue()).decode()


if __name__ == "__main__":
    for path in sys.argv[1:] or sorted(NOTEBOOKS.glob("*.ipynb")):
        executed = execute(nbformat.read(path, 4))
        for source in leftover_widgets(executed):
            print(f"{path}: this cell leaves a widget behind:\n{source}", file=sys.stderr)
        nbformat.write(clean(executed), path)
        print(path)
