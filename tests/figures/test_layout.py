import numpy as np
import pytest
import xarray as xr
from PIL import Image

from millispeckle.figures import images, style


@pytest.mark.parametrize("size", [0.07, 0.0007, 7e4])
def test_wide_numbers_push_no_label_off_the_page(size, tmp_path):
    axes = {name: (name, np.linspace(-0.5, 0.5, 9), {"units": "D"}) for name in "yx"}
    with style.journal():
        figure, panels = images.panels(3, bars=True)
        for panel, reach, label in zip(panels, (32, 32, size), ("", "", "Optical path (nm)"), strict=True):
            image = xr.DataArray(reach * np.eye(9), axes)
            images.colour_bar(images.show(panel, image, images.signed(image), "Two\nlines"), [panel], label)
        style.save(figure, tmp_path, "maps")
    with Image.open(tmp_path / "maps.png") as saved:
        pixels = np.asarray(saved.convert("L"))
    assert pixels[[0, -1]].min() == pixels[:, [0, -1]].min() == 255
