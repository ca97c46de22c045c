import pytest

from millispeckle.report.text import sentence


@pytest.mark.parametrize(
    ("given", "written"),
    [
        ("the model does not describe the data", "The model does not describe the data."),
        ("a source was left out.", "A source was left out."),
        ("aberration.modes is too small", "aberration.modes is too small."),
        ("theta.fits has no unit", "theta.fits has no unit."),
    ],
)
def test_a_sentence_gets_a_capital_but_a_key_or_a_file_keeps_its_name(given, written):
    assert sentence(given) == written
