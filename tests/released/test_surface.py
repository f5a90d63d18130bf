import sodarcal
from tests.released.surface import manual, promised, python, surface


def test_every_name_that_was_promised_is_still_there():
    assert not promised() - surface()


def test_no_name_becomes_public_unnoticed():
    assert not surface() - promised(), "if it is meant: python -m tests.released.surface"


def test_the_manual_lists_the_python_api_and_nothing_that_it_lacks():
    assert {name for names, _ in manual() for name in names} == set(sodarcal.__all__)
    listed = {
        f"{names[0]}.{attribute}" for names, attributes in manual() for attribute in attributes
    }
    assert listed <= set(python())
