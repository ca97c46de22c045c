"""How the figures look. No key here changes a result."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from millispeckle.config.base import InputPath, Keyword, Real, Section, suggestion

Format = Annotated[Literal["pdf", "png", "svg", "eps"], Keyword]


class Figures(Section):
    """How the figures look. A change here only draws them again."""

    style: InputPath | None = None
    """A matplotlib style, laid over ours: its name, such as `grayscale`, or a `.mplstyle` file."""
    column_width_mm: Annotated[Real, Field(ge=70, le=250)] = 85
    """Of a narrow figure. A wide one spans two such columns."""
    formats: tuple[Format, ...] = ("pdf", "png")
    """The files of each figure. PNG is written in any case, for the report."""
    separation: Literal["lambda/D", "mas", "au"] = "lambda/D"
    """The unit of angles on the sky. `mas` needs `pupil.diameter_m`, and `au` also `distance_pc`."""
    brightness: Annotated[Literal["contrast", "delta_mag"], Keyword] = "contrast"
    """How a source's brightness is set against its star's."""

    @field_validator("formats", mode="before")
    @classmethod
    def _one_or_many(cls, value: Any) -> Any:
        return [value] if isinstance(value, str) else value

    @field_validator("separation", mode="before")
    @classmethod
    def _as_spelt(cls, value: Any) -> Any:
        return value.lower().replace("λ", "lambda").replace("/d", "/D") if isinstance(value, str) else value

    @field_validator("style")
    @classmethod
    def _named(cls, path: str | None) -> str | None:
        if path is None or path.endswith(".mplstyle") or Path(path).is_file():
            return path
        import matplotlib

        folders = matplotlib.get_data_path(), matplotlib.get_configdir()
        known = {file.stem: file for one in folders for file in Path(one, "stylelib").glob("[!_]*.mplstyle")}
        if (name := Path(path).name) not in known:
            raise ValueError(f"matplotlib has no style '{name}'; {suggestion(name, sorted(known))}")
        return str(known[name])

    @property
    def suffixes(self) -> list[str]:
        """Of all the files that each figure has."""
        return list(dict.fromkeys([*self.formats, "png", "csv"]))
