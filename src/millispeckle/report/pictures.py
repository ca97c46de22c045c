"""A figure as the page holds it."""

import base64
import io
from dataclasses import dataclass
from pathlib import Path

from PIL import Image

from millispeckle.figures import catalogue
from millispeckle.figures.kinds import Kind
from millispeckle.figures.subject import Subject
from millispeckle.report.captions import particulars

_PNG_PIXELS_PER_CSS_PIXEL = 2.3


@dataclass
class Picture:
    spec: catalogue.FigureSpec
    caption: str
    panels: list[str]
    """PNGs as base64, side by side where there is room."""
    width: int
    """Of each, on the page."""
    height: int
    number: int = 0

    @property
    def kind(self) -> Kind:
        return catalogue.kind_of(self.spec)


def picture(spec: catalogue.FigureSpec, results: Path, *subjects: Subject) -> Picture:
    """From the figure's PNG, and the results that it shows."""
    path, count = results / "figures" / f"{spec.stem}.png", catalogue.kind_of(spec).panels
    with Image.open(path) as image:
        width, height = image.width // count, image.height
        boxes = [(place * width, 0, (place + 1) * width, height) for place in range(count)]
        panels = [_png(image.crop(box)) for box in boxes] if count > 1 else [path.read_bytes()]
    return Picture(
        spec,
        f"{spec.caption} {particulars(spec.kind, *subjects)}",
        [base64.b64encode(png).decode("ascii") for png in panels],
        *(round(size / _PNG_PIXELS_PER_CSS_PIXEL) for size in (width, height)),
    )


def _png(image: Image.Image) -> bytes:
    image.save(buffer := io.BytesIO(), "png")
    return buffer.getvalue()
