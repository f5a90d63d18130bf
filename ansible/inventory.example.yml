---
# Copy this to inventory.yml. See docs/install.md, and roles/*/defaults for each variable.
# Each vault_ variable is a secret of your own. `openssl rand -hex 16` makes a password.
all:
  vars:
    broker_operators: {operator: "{{ vault_operator }}"}
    broker_viewers: {viewer: "{{ vault_viewer }}"}
    # Such as ntfys://TOPIC or mailtos://USER:PASSWORD@example.org. Leave it out for no notifications.
    station_alert_urls: ["{{ vault_alert_url }}"]
    # The rest of this section, and the group `hub`, are only for a fleet.
    station_hub: hub.example.org
    tls_ca: "{{ inventory_dir }}/private/ca.pem"

stations:
  hosts:
    trailer-1:
      ansible_host: trailer-1.local
      station_config: "{{ inventory_dir }}/private/trailer-1.toml"
      station_password: "{{ vault_trailer_1 }}"
      station_dashboard_password: "{{ vault_trailer_1_dashboard }}"
      station_hub_password: "{{ vault_trailer_1_at_hub }}"
      station_boot_lines: ["dtparam=i2c_arm=on", "dtoverlay=i2c-sensor,sht3x"]

hub:
  hosts:
    hub.example.org:
      tls_cert: "{{ inventory_dir }}/private/hub.pem"
      tls_key: "{{ inventory_dir }}/private/hub.key"
      hub_influx_admin_password: "{{ vault_influx_admin }}"
      hub_influx_reader_password: "{{ vault_influx_reader }}"
