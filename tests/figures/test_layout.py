import numpy as np
from PIL import Image

from millispeckle.figures import saving, style


def test_a_label_that_the_layout_leaves_outside_is_brought_onto_the_page(tmp_path):
    with style.journal():
        figure, ((axes,),) = style.canvas(style.COLUMN, 2)
        axes.set_title("A title that ends past the right edge", x=0.75)
        saving.save(figure, tmp_path, "wide")
    with Image.open(tmp_path / "wide.png") as saved:
        pixels = np.asarray(saved.convert("L"))
    assert pixels[[0, -1]].min() == pixels[:, [0, -1]].min() == 255
