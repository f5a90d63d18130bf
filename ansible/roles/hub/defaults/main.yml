---
# Where the broker (8883) and InfluxDB (8086) listen, with TLS and passwords. Or 127.0.0.1.
hub_address: 0.0.0.0
# Whether the broker also demands a certificate from tls_ca.
hub_requires_certificates: false
hub_influx_admin_password: ""
# Of the user `reader`, for Grafana.
hub_influx_reader_password: ""
# The hub's name in its certificate.
hub_name: "{{ station_hub | default(inventory_hostname) }}"
