---
station_name: "{{ inventory_hostname }}"
station_source: "{{ playbook_dir }}/.."
station_units: "{{ station_source }}/deploy/systemd"
station_release: /opt/sodarcal/releases/{{ station_commit.stdout[:12] }}

station_packages:
  - ca-certificates
  - libportaudio2
  - libsndfile1
  - mosquitto
  - mosquitto-clients
  - python3-venv
  - sqlite3
  - udev
  - "{{ station_time_service }}"
# lgpio has no wheel for Python 3.13.
station_builds_lgpio: "{{ station_is_pi and ansible_facts.python.version.minor >= 13 }}"
station_build_packages: [gcc, liblgpio-dev, python3-dev, swig]

station_core_services: [conductor, sodar, weather, analyzer, recorder, dashboard]
# Each runs only if station.toml has a section of its name.
station_optional_services: [tilt, transponder, slm]
station_settings: "{{ {} if station_simulated else station_described.stdout | from_json }}"
station_services: >-
  {{ station_core_services + (station_optional_services + ['simulator'] if station_simulated
     else station_settings | dict2items | selectattr('value') | map(attribute='key')
          | select('in', station_optional_services) | list) }}
station_drive_pins: >-
  {{ (station_settings.get('tilt') or {}).get('actuator', {}) | dict2items
     | selectattr('key', 'in', ['raise_pin', 'lower_pin', 'enable_pin'])
     | map(attribute='value') | reject('none') | list }}
station_uses_header_uart: "{{ '/dev/serial0' in station_settings | to_json }}"
