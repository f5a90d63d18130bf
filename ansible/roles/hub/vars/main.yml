---
hub_station_hosts: "{{ groups.stations | default([]) }}"
# {station-NAME: password}, for both the broker and InfluxDB.
hub_station_users: >-
  {{ dict(hub_station_hosts | map('regex_replace', '^', 'station-')
          | zip(hub_station_hosts | map('extract', hostvars, 'station_hub_password') | map('default', ''))) }}
hub_influx_users: >-
  {{ hub_station_users | combine({'reader': hub_influx_reader_password}) }}
