---
# This station's station.toml, on the computer that runs Ansible.
station_config: ""
# Simulated hardware, which writes its own station.toml, and more options for `sodarcal simulate`.
station_simulated: false
station_simulate_options: ""

# The commit, tag or branch of this repository to run.
station_revision: HEAD
# For pip, such as PIP_INDEX_URL.
station_pip_environment: {}

# Of the user `station` on the station's own broker.
station_password: ""
# The hub's host, as named in its certificate, and this station's password there.
station_hub: ""
station_hub_password: ""
# More keys of mqtt_hub in deploy/mosquitto/station.conf.j2, such as port or extra_topics.
station_bridge: {}
station_influx_password: "{{ station_hub_password }}"
station_influx_token: ""
# Without one the dashboard is read-only, and stays on loopback.
station_dashboard_password: ""
# A list of Apprise URLs, where alerts are sent.
station_alert_urls: []

# Or chrony, whose settings are then left alone.
station_time_service: systemd-timesyncd
station_time_servers: []
station_journal_mb: 50

station_is_pi: "{{ station_boot_config.stat.exists }}"
# More lines for config.txt, such as a thermometer's overlay.
station_boot_lines: []
