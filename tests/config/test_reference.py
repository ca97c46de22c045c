"""docs/reference/config.md follows the schema."""

import re

import pytest

from millispeckle.config import reference
from millispeckle.config.base import Section
from millispeckle.config.loading import load_config


@pytest.fixture(scope="module")
def page(repository):
    return (repository / "docs/reference/config.md").read_text(encoding="utf-8")


def sections(base=Section):
    for section in base.__subclasses__():
        if section.__module__.startswith("millispeckle.config."):
            yield section
        yield from sections(section)


def test_the_page_is_current(page):
    assert page == reference.updated(page), "the schema has changed; run `make docs`"


def test_every_key_is_explained(page):
    text = reference.updated(page)
    for section in sections():
        for name, field in section.model_fields.items():
            assert field.description, f"{section.__name__}.{name} needs a docstring"
            assert f"| `{name}` |" in text


def test_a_row_gives_the_range_and_the_default(page):
    text = reference.updated(page)
    assert "| `pixels` | integer ≥ 4, ≤ 1024 | `80` |" in text
    assert "| `noise` | `poisson`, `gaussian` | `poisson` |" in text
    assert "| `mask` | path, or mapping | `null` |" in text


def test_the_example_loads(page, tmp_path):
    (tmp_path / "mine.yaml").write_text(re.search(r"```yaml\n(.*?)```", page, re.DOTALL)[1])
    assert load_config(tmp_path / "mine.yaml").experiments["faint"].sources[0].flux == 10
