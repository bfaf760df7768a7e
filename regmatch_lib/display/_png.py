"""Pictures as PNG, and as addresses that a page can hold."""

from __future__ import annotations

import base64
import io

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image


def png_of(canvas: FigureCanvasAgg) -> bytes:
    """What a canvas last drew."""
    return encoded(Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"))


def encoded(picture: Image.Image) -> bytes:
    buffer = io.BytesIO()
    picture.save(buffer, "png", compress_level=1)
    return buffer.getvalue()


def fewer_colours(png: bytes) -> bytes:
    """A quarter of the size, for pictures that are stored."""
    picture, buffer = Image.open(io.BytesIO(png)), io.BytesIO()
    picture.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(buffer, "png")
    return buffer.getvalue()


def data_address(png: bytes) -> str:
    return f"data:image/png;base64,{base64.b64encode(png).decode()}"
