"""docs/tutorial/first-fit.md, followed to the letter."""

import re

import numpy as np
import pytest
import xarray as xr


def apply(block, file):
    """A diff that only adds lines, each after the line of context before it."""
    text, anchor = file.read_text(encoding="utf-8"), ""
    for line in block.splitlines():
        if line.startswith("+"):
            assert text.count(anchor) == 1
            text = text.replace(anchor, anchor + line[1:] + "\n")
        anchor = line[1:] + "\n"
    file.write_text(text, encoding="utf-8")


@pytest.fixture(scope="module")
def followed(repository, shell, tmp_path_factory):
    """The folder that the reader ends in, what the commands printed, and the page."""
    folder, printed = tmp_path_factory.mktemp("tutorial"), ""
    page = (repository / "docs/tutorial/first-fit.md").read_text(encoding="utf-8")
    for language, block in re.findall(r"```(\w+)\n(.*?)```", page, re.DOTALL):
        if language == "sh":
            printed += shell(block, folder)
            for inner in re.findall(r"^cd (\S+)$", block, re.MULTILINE):
                folder /= inner
        elif language == "diff":
            apply(block, folder / "config.yaml")
        elif language != "text":
            (folder / block.splitlines()[0].removeprefix("# ")).write_text(block, encoding="utf-8")
    return folder, printed, page


def test_the_page_quotes_what_the_commands_print(followed):
    _, printed, page = followed

    def words(text):
        """The last digits may differ between machines."""
        return re.sub(r"\d+\.\d+", "#", " ".join(text.split()))

    quotes = re.findall(r"```text\n(.*?)```", page, re.DOTALL)
    assert quotes
    for quote in quotes:
        assert words(quote) in words(printed)


def test_the_report_shows_the_planet(followed):
    folder = followed[0]
    fit = xr.load_dataset(folder / "results/star/summary.nc").isel(estimator=0, realization=0)
    assert fit.converged and fit.good_fit and xr.load_dataset(folder / "results/star/alignment.nc").aligned
    assert abs(fit.flux.item() - 40) < 4 * fit.flux_sigma.item() < 8
    for name, value in {
        "star_x": 26.4,
        "plate_scale_mas": 14,
        "sensor_rotation_deg": 3,
        "sensor_gain": 0.85,
    }.items():
        assert abs(fit[name] - value) < 4 * fit[f"{name}_sigma"], name
    assert f"{fit.flux.item():.1f} ±" in (folder / "results/report.html").read_text(encoding="utf-8")


def test_the_mirror_takes_the_aberration_off(followed):
    folder, printed, page = followed
    fit = xr.load_dataset(folder / "results/star/summary.nc")
    (before, after), (quoted,) = (
        map(float, re.findall(r"true static aberration is ([\d.]+)", text)) for text in (printed, page)
    )
    # What is left is the first fit's error, about the root sum of its squared error bars.
    assert after < 2 * np.linalg.norm(fit.coefficient_sigma) * 1650 / (2 * np.pi) < before / 4
    assert quoted == pytest.approx(after, abs=0.2)
    flux, error = map(float, re.search(r"Planet: ([\d.]+) ± ([\d.]+)", printed).groups())
    assert abs(flux - 40) < 4 * error < 8
