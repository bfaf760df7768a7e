"""Execute notebooks and store them clean: `python -m tests.notebooks.refresh [NOTEBOOK ...]`."""

import base64
import io
import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from PIL import Image

NOTEBOOKS = Path(__file__).parents[2] / "notebooks"
WIDGET = "application/vnd.jupyter.widget-view+json"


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
        cell.metadata = nbformat.from_dict({key: cell.metadata[key] for key in {"tags"} & set(cell.metadata)})
        if cell.cell_type == "code":
            cell.outputs = [output for output in cell.outputs if _keep(output)]
    return notebook


def _keep(output):
    data = output.get("data", {})
    if "image/png" in data:
        data["image/png"] = _smaller(data["image/png"])
    if 'class="regmatch-still"' in data.get("text/html", ""):
        # With the widget gone there is no error to hide, and no need for a second copy of the picture.
        data["text/html"] = f"<p><i>{data['text/plain']}</i></p>"
    is_widget = data.pop(WIDGET, None) is not None
    return output.get("name") != "stderr" and (not is_widget or "image/png" in data)


def _smaller(png):
    picture = Image.open(io.BytesIO(base64.b64decode(png))).convert("RGB")
    buffer = io.BytesIO()
    picture.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(
        buffer, "png", optimize=True
    )
    return base64.b64encode(buffer.getvalue()).decode()


if __name__ == "__main__":
    for path in sys.argv[1:] or sorted(NOTEBOOKS.glob("*.ipynb")):
        nbformat.write(clean(execute(nbformat.read(path, 4))), path)
        print(path)
