---
- name: Check the inventory
  ansible.builtin.assert:
    that: tls_ca | default('') != '' and tls_cert | default('') != '' and tls_key | default('') != ''
    fail_msg: A hub needs tls_ca, tls_cert and tls_key.
    quiet: true
  tags: always

- name: Check the secrets
  ansible.builtin.import_role:
    name: broker
    tasks_from: check_secrets
  vars:
    secrets: "{{ hub_influx_users | combine({'admin': hub_influx_admin_password}) }}"
  tags: always

- name: Look for an earlier installation
  ansible.builtin.stat:
    path: /usr/bin/influxd
  register: hub_installed
  tags: download

- name: Install the servers, without starting them on their open defaults
  ansible.builtin.apt:
    name: [influxdb, influxdb-client, mosquitto, mosquitto-clients]
    install_recommends: false
    policy_rc_d: 101
    update_cache: "{{ not hub_installed.stat.exists }}"
  tags: download

- name: Keep InfluxDB from starting at a boot before it is set up
  ansible.builtin.systemd:
    name: influxdb
    enabled: false
  when: not hub_installed.stat.exists
  tags: download

- name: Set up InfluxDB
  ansible.builtin.import_tasks: influxdb.yml

- name: Set up the broker
  ansible.builtin.import_role:
    name: broker
  vars:
    broker_kind: hub
    broker_users: "{{ hub_station_users }}"
    station_names: "{{ hub_station_hosts }}"
    mqtt_address: "{{ hub_address }}"
    mqtt_tls:
      cert_file: /etc/mosquitto/tls/cert.pem
      key_file: /etc/mosquitto/tls/key.pem
      ca_file: "{{ '/etc/mosquitto/tls/ca.pem' if hub_requires_certificates else '' }}"

- name: Look for Grafana
  ansible.builtin.stat:
    path: /etc/grafana/provisioning/datasources
  register: hub_grafana

- name: Set up Grafana
  ansible.builtin.import_tasks: grafana.yml
  when: hub_grafana.stat.exists
