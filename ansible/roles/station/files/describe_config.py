"""Checks a `station.toml` with the release that will read it, and prints it as JSON."""

import sys
from pathlib import Path

from sodarcal.errors import InputError
from sodarcal.runtime.runner import load_config

try:
    print(load_config(Path(sys.argv[1])).model_dump_json())
except InputError as error:
    sys.exit(str(error))
