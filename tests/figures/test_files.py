"""The files that a journal gets."""

import matplotlib
import numpy as np
from PIL import Image

from millispeckle.figures import catalogue
from millispeckle.figures.across import ACROSS
from millispeckle.figures.kinds import KINDS


def test_every_kind_fits_a_column_or_a_page_and_nothing_is_cut_off(made, specs):
    assert set(specs) == {*KINDS, *ACROSS}
    for spec in specs.values():
        with Image.open(made.results / "figures" / f"{spec.stem}.png") as image:
            pixels = np.asarray(image.convert("L"))
        assert round(pixels.shape[1] / 300 * 25.4) in (85, 178), spec.stem
        assert pixels[[0, -1]].min() == pixels[:, [0, -1]].min() == 255, spec.stem
        assert np.mean(pixels < 250) > 0.01, spec.stem


def test_pdfs_embed_truetype_fonts(made, specs):
    for spec in specs.values():
        pdf = (made.results / "figures" / f"{spec.stem}.pdf").read_bytes()
        assert b"/FontFile2" in pdf
        assert b"/Type3" not in pdf


def test_a_redraw_gives_the_same_bytes_whatever_the_users_settings_and_clock(made, specs, monkeypatch):
    spec = specs["mean_star"]
    paths = [made.results / "figures" / f"{spec.stem}.{suffix}" for suffix in ("pdf", "png")]
    before = [path.read_bytes() for path in paths]
    monkeypatch.setenv("SOURCE_DATE_EPOCH", "86400")
    with matplotlib.rc_context({"text.usetex": True, "font.size": 30, "savefig.bbox": "tight"}):
        catalogue.draw(spec, made.results)
    assert [path.read_bytes() for path in paths] == before
