"""Contrast against observing time."""

from pathlib import Path

from matplotlib.figure import Figure

# Colours of Okabe and Ito; the lines also differ in marker and dash.
STYLES = {
    "reference": ("Long exposure − reference star", "#999999", "s:"),
    "pca": ("PCA with field rotation", "#E69F00", "^--"),
    "pca_reference": ("PCA with rotation and the reference", "#D55E00", "v--"),
    "millispeckle": ("millispeckle", "#0072B2", "o-"),
}


def draw(seconds: list[float], contrasts: dict[str, list[float]], path: Path) -> None:
    """A line for each method."""
    figure = Figure(figsize=(6.0, 4.0), layout="constrained")
    panel = figure.subplots()
    for name, (label, colour, line) in STYLES.items():
        panel.loglog(seconds, contrasts[name], line, color=colour, label=label, markersize=5)
    panel.set(xlabel="Time on the target (s)", ylabel="5σ contrast at 3 λ/D (lower is better)")
    panel.set_xticks(seconds, [f"{value:g}" for value in seconds])
    panel.set_xticks([], minor=True)
    panel.grid(alpha=0.3)
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    figure.savefig(path, dpi=110)
