"""Runs a Grafana dashboard's queries against InfluxDB, as Grafana would, without drawing."""

import json
import re
from pathlib import Path

import urllib3

FOLDER = Path(__file__).parents[2] / "deploy/grafana"
BOARDS = {
    path.stem: json.loads(path.read_text("utf-8")) for path in FOLDER.glob("dashboards/*.json")
}


class View:
    """A dashboard, open at a time range. `chosen` are variables' values, as in its address."""

    def __init__(self, influxdb, name, start, end, **chosen):
        self._url, board = influxdb.url, BOARDS[name]
        self.panels = {one["title"]: one for one in board["panels"] if one["type"] != "row"}
        self.marks = {one["name"]: one for one in board.get("annotations", {}).get("list", [])}
        start_ms, end_ms = (int(1000 * time.timestamp()) for time in (start, end))
        self.options, self._values = (
            {},
            {
                "__from": str(start_ms),
                "__to": str(end_ms),
                "timeFilter": f"time >= {start_ms}ms and time <= {end_ms}ms",
            },
        )
        for variable in board.get("templating", {}).get("list", []):
            self._choose(variable, chosen.get(variable["name"]))

    def _choose(self, variable, chosen):
        rows = self._query(variable["query"])
        values = [list(row.values())[1] for row in rows]
        options = self.options[variable["name"]] = [*dict.fromkeys(map(str, values))]
        saved = [one for one in variable.get("current", {}).get("value", []) if one in options]
        self._values[variable["name"]] = chosen or saved or options[0]

    def panel(self, title):
        """The rows of each of its queries. The interval is the least that the panel allows."""
        panel = self.panels[title]
        interval = self._fill(panel.get("interval", "1ms"))
        return [self._query(target["query"], __interval=interval) for target in panel["targets"]]

    def merged(self, title, key):
        """As the transformation `merge` joins a panel's tables, once their times are dropped."""
        table = {}
        for rows in self.panel(title):
            for row in rows:
                table.setdefault(row[key], {}).update(row)
        return table

    def regions(self, name):
        return self._query(self.marks[name]["target"]["query"])

    def _fill(self, text, **more):
        def value(match):
            given = (self._values | more)[match[1] or match[2]]
            if match[3] == "regex":
                return f"({'|'.join(map(re.escape, given))})"
            assert match[3] in (None, "raw")
            return given

        return re.sub(r"\$(\w+)|\$\{(\w+)(?::(\w+))?\}", value, text)

    def _query(self, query, **more):
        fields = {"db": "sodarcal", "epoch": "ms", "q": self._fill(query, **more)}
        answer = urllib3.request("GET", f"{self._url}/query", fields=fields)
        assert answer.status == 200, (fields["q"], answer.data)
        (result,) = answer.json()["results"]
        assert "error" not in result, (fields["q"], result)
        return [
            dict(zip(series["columns"], row, strict=True)) | series.get("tags", {})
            for series in result.get("series", [])
            for row in series["values"]
        ]
