import pytest

from sodarcal.analysis.sectors import Sector
from sodarcal.errors import InputError


@pytest.mark.parametrize(
    "text", ["340-20", " 340° – 20° ", "340:20", "340,20", "340 to 20", "340..20", "340.-20.0"]
)
def test_every_usual_spelling_gives_the_same_sector(text):
    assert Sector.parse(text) == Sector(340, 20)


@pytest.mark.parametrize("text", ["north", "20", "20-20", "10-361", "-10-20"])
def test_what_is_no_sector_is_refused(text):
    with pytest.raises(InputError, match="is no sector"):
        Sector.parse(text)
