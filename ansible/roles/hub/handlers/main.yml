---
- name: Restart InfluxDB
  ansible.builtin.systemd:
    name: influxdb
    state: restarted

- name: Restart Grafana
  ansible.builtin.systemd:
    name: grafana-server
    state: restarted
