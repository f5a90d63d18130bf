"""What was committed, written and commanded, kept apart from the station, to check it against."""

import json
import re
import sqlite3
import zlib
from collections import Counter
from contextlib import closing
from datetime import datetime

from sodarcal.profiles import Flag, to_datetime
from sodarcal.storage.archived_profiles import read_archive

TILTED_DEG = 1.4
"""Above the 1° that counts as level and the 0.3° that counts as still, together."""


def command_id(packet):
    """Also of a garbled command."""
    return re.search(rb'"id": "([^"]+)"', packet.payload)[1].decode()


class Ledger:
    """Its journal is on disk, so that a long run's memory is the station's own."""

    def __init__(self, folder):
        folder.mkdir(parents=True, exist_ok=True)
        self._folder, self._journal = folder, (folder / "journal").open("w+")
        self._furthest_deg = 0.0
        self.reached, self.endings = set(), {}
        self._forgiven = set()
        self.bad = set()
        """The ids of commands that must be refused."""

    def committed(self, packet):
        if packet.topic.startswith("record/"):
            self._note("record", json.loads(packet.payload)["id"], zlib.crc32(packet.payload))

    def forgive(self, unwritten):
        """Records and replies that a reboot took from RAM, while the disk could not be written."""
        self._forgiven |= unwritten.records.keys()
        self._forgiven |= {key.strip("'") for key in unwritten.memory.get("Reply", {})}

    def stood(self, angle_deg):
        self._furthest_deg = max(self._furthest_deg, abs(angle_deg))

    def wrote(self, start):
        self._note("period", start.timestamp(), self._furthest_deg)
        self._furthest_deg = 0.0

    def delivered(self, packet):
        self.reached.add(command_id(packet))

    def heard(self, packet):
        if packet.topic == "reply" and (reply := json.loads(packet.payload))["state"] != "accepted":
            self.endings.setdefault(reply["id"], set()).add((reply["command"], reply["state"]))

    @property
    def unanswered(self):
        return self.reached - self.endings.keys() - self._forgiven

    def entries(self, kind):
        self._journal.seek(0)
        return {key: value for one, key, value in map(json.loads, self._journal) if one == kind}

    def close(self):
        self._journal.close()

    def record_findings(self):
        committed = self.entries("record")
        rows = self._archived("SELECT id, CAST(body AS BLOB) FROM records")
        archived = Counter((record_id, zlib.crc32(body)) for record_id, body in rows)
        yield from (
            f"lost record: {key}"
            for key, crc in committed.items()
            if (key, crc) not in archived and key not in self._forgiven
        )
        for (key, _), count in archived.items():
            if count > (key in committed):
                yield f"doubled record: {key}"

    def period_findings(self):
        """By the SODAR's files themselves."""
        query = "SELECT body ->> 'start' FROM records WHERE kind = 'profile'"
        archived = Counter(datetime.fromisoformat(start) for (start,) in self._archived(query))
        for file in sorted(self._folder.glob("sodar*/*.dat")):
            for stamp in re.findall(r"^SIMULATED (\S+ \S+) TO", file.read_text(), re.MULTILINE):
                start = datetime.strptime(f"{stamp}Z", "%m/%d/%Y %H:%M:%S%z")
                if (count := archived[start]) != 1:
                    yield f"{'doubled' if count else 'lost'} period: {start}"

    def labels(self):
        """Each period's start, the furthest that it truly leaned, and whether a user is told."""
        profiles, furthest_deg = read_archive(self._folder).profiles, self.entries("period")
        for start, flags in zip(map(to_datetime, profiles.start), profiles.flags, strict=True):
            yield start, furthest_deg.get(start.timestamp(), 0), bool((flags & Flag.TILTED).any())

    def flag_findings(self):
        for start, furthest_deg, flagged in self.labels():
            if furthest_deg > TILTED_DEG and not flagged:
                yield f"unflagged period: {start}, at up to {furthest_deg:.1f}°"

    def command_findings(self):
        yield from (f"unanswered command: {key}" for key in sorted(self.unanswered))
        for key, endings in self.endings.items():
            if len(endings) > 1 and key not in self._forgiven:
                yield f"command with two endings: {key}, {sorted(endings)}"
            elif key in self.bad and {state for _, state in endings} != {"refused"}:
                yield f"bad command obeyed: {key}"

    def _note(self, *entry):
        print(json.dumps(entry), file=self._journal)

    def _archived(self, query):
        with closing(sqlite3.connect(self._folder / "archive.sqlite")) as archive:
            yield from archive.execute(query)
