import re
from pathlib import Path

import sodarcal


def test_the_public_names_load_and_are_those_in_the_manual():
    page = (Path(__file__).parents[1] / "docs" / "compatibility.md").read_text()
    table = page.partition("## Python")[2].partition("\n## ")[0]
    listed = {
        name
        for row in re.findall(r"^\| (.+?) \|", table, re.M)
        for name in re.findall(r"`(\w+)", row)
    }
    assert listed == set(sodarcal.__all__)
    assert all(getattr(sodarcal, name) for name in listed)
