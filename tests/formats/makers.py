"""Small files in each maker's layout: a head, and a record for every ten minutes from 09:00.

The speed at 40 m is 5 m/s and a tenth for each record's index, so that records can be told apart.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


def clock(index):
    return 9 + index // 6, 10 * (index % 6)


def speed(index):
    return 5 + index / 10


def indices(profiles):
    if not len(profiles):
        return []
    at_40 = profiles.gates("speed_ms")[:, list(profiles.height_m).index(40)]
    return np.rint(10 * (at_40 - 5)).astype(int).tolist()


SCINTEC_HEAD = """FORMAT-1
2026-03-14 09:00:00 0
SFAS
2 5 2

#
# file information
#
device serial number        : X-1
antenna azimuth angle [deg] : 0
Main Data
height # z # m # Z1 # 0 # 99999
wind speed # speed # m/s # G1 # 0 # 99.99
wind direction # dir # deg # R1 # 0 # 999.9
error code # - clutter jam  #  # E # IWE
wind U # U # m/s # X2 # 0 # 99.99
wind V # V # m/s # Y2 # 0 # 99.99
#
# beginning of data block
#

"""


def scintec(index, code=0, single=""):
    return (
        "2026-03-14 {:02}:{:02}:00 00:10:00\n".format(*clock(index))
        + f"{single}#    z  speed    dir  error      U      V\n"
        f"    40 {speed(index):6.2f}  270.0 {code:6} {speed(index):6.2f}   0.00\n"
        "    60  99.99  999.9      0  99.99  99.99\n\n"
    )


def metek(index, zone="UTC", azimuths=(30, 120), lines=None):
    lines = lines or {
        "V": [speed(index), ""],
        "D": [270, 280],
        **{f"ER{beam}": [0, 0, 0, 0] for beam in "123"},
    }
    return (
        "SDR 260314{:02}{:02}00 ".format(*clock(index))
        + f"{zone} AVE   600 MIN    30 MAX    70 NOI   390 STP    20 XMT  2000  2900 "
        + "AZI{:6}{:6}     0 ZEN    30    30     0 TMP-12.34 XTL-7e-04 SRV\n".format(*azimuths)
        + "".join(
            f"{tag:3}" + "".join(f"{value:>6}" for value in values) + "\n"
            for tag, values in {"H": [40, 60, 400, 420], **lines}.items()
        )
    )


def remtech(index, top=60):
    return (
        "\n   GPS LAT  GPS LONG   ROLL   T IN  T OUT\n"
        "  999.0000  999.0000   -0.4   21.0    8.5    \n\n"
        "   BL# MONTH   DAY  YEAR  HOUR   MIN  VAL1\n"
        "    12     3    14  2026{:6}{:6} -9999\n\n".format(*clock(index))
        + "   ALT SPEED   DIR S DIR     W\n\n"
        f"{top:6} -9999 -9999 -9999 -9999\n"
        f"    40{100 * speed(index):6.0f}   270    11-10000\n$\n"
    )


AQ500_HEAD = """[BOF]
[BOH]
Station site name=Hill
Antenna orientation(deg)=30
Number of levels=3
Lowest level(LL m)=40
Highest level(HL m)=60
Interval(m)=10
Data average time(min)=10
ASCIICode.Decimal=46
ASCIICode.Data field separator=44
No data=9999
Data field 1: Date and Time(YYYYMMDD hh:mm)
Data field 2: Temperature sensor(deg C * 10)=True
Data field 3,5,7: Speed m/s(LL to HL)
Data field 4,6: Dir degrees(LL to HL)
[EOH]
[BOD]
"""


def aq500(index):
    return "20260314 {:2}:{:02},-15,{:.1f},270,.85,280,9999,9999,\n".format(
        *clock(index), speed(index)
    )


TRITON_HEAD = """Triton Wind Speed Data
Logger Serial Number: 7
Date and Time,40m Wind Direction,40m Wind Speed,40m Wind Vert,40m Quality,60m Wind Speed
<Intentionally blank>,°,m/s,m/s,%,m/s
"""


def triton(index, date="3/14/2026", half=" AM"):
    hour, minute = clock(index)
    return f"{date} {hour}:{minute:02}{half},270,{speed(index):.2f},-0.05,97,6.25\n"


@dataclass(frozen=True)
class Maker:
    head: str
    record: Callable[[int], str]

    def file(self, count=4):
        return self.head + "".join(map(self.record, range(count)))


MAKERS = {
    "scintec": Maker(SCINTEC_HEAD, scintec),
    "metek": Maker("", metek),
    "remtech": Maker("", remtech),
    "aq500": Maker(AQ500_HEAD, aq500),
    "triton": Maker(TRITON_HEAD, triton),
}
