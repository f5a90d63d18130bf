"""Runs the command lines in `sys.argv` without what Windows lacks, and prints their outcomes."""

import io
import json
import os
import signal
import sys
import time
import warnings
import zoneinfo
from itertools import cycle
from types import SimpleNamespace

# These choose their own code for each system as they are imported.
import matplotlib.figure  # noqa: F401
import paho.mqtt.client  # noqa: F401
import pydantic.main  # noqa: F401
import rich.console  # noqa: F401
import scipy.io  # noqa: F401
import soundfile
import typer.core

MISSING = {
    os: "statvfs getuid geteuid getgid fork nice sync chown uname sysconf O_DIRECTORY O_NONBLOCK",
    signal: "SIGPIPE SIGHUP SIGKILL SIGALRM SIGUSR1 SIGQUIT alarm",
    time: "tzset clock_gettime",
}
ANSWERS = "\n0\n−8°\ny\n8\nend\n0\n"

sys.modules.update(dict.fromkeys(["fcntl", "termios", "pty", "tty", "pwd", "grp", "resource"]))
for module, names in MISSING.items():
    for name in names.split():
        delattr(module, name)
zoneinfo.reset_tzpath([])
warnings.filterwarnings("error", category=EncodingWarning, module="sodarcal")
soundfile._sys = SimpleNamespace(**vars(sys))
typer.core.os = SimpleNamespace(**vars(os) | {"name": "nt"})  # Typer then expands *.dat
sys.platform = "win32"

from sodarcal_station.__main__ import main  # noqa: E402

outcomes = {}
for line, encoding in zip(sys.argv[1:], cycle(["cp1252", "cp437", "ascii"])):
    sys.argv, output = ["sodarcal", *line.split()], io.BytesIO()
    sys.stdin = io.TextIOWrapper(io.BytesIO(ANSWERS.encode()), encoding)
    sys.stdout = sys.stderr = io.TextIOWrapper(output, encoding, newline="\r\n", write_through=True)
    try:
        main()
    except SystemExit as stop:
        outcomes[line] = stop.code, output.getvalue().decode(encoding)
json.dump(outcomes, sys.__stdout__)
