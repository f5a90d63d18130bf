---
# A hub and a simulated station, in containers that share one loopback.
# The secrets are made anew for each trial.
all:
  vars:
    ansible_ssh_executable: "{{ inventory_dir }}/enter"
    ansible_ssh_transfer_method: piped
    ansible_become: false
    work: "{{ lookup('env', 'TRIAL_DIR') }}"
    broker_operators: {operator: "{{ lookup('file', work ~ '/operator') }}"}
    broker_viewers: {viewer: "{{ lookup('file', work ~ '/viewer') }}"}
    station_hub: localhost
    tls_ca: "{{ work }}/ca.pem"

stations:
  hosts:
    trailer:
      station_simulated: true
      station_password: "{{ lookup('file', work ~ '/station') }}"
      station_hub_password: "{{ lookup('file', work ~ '/bridge') }}"
      station_dashboard_password: "{{ lookup('file', work ~ '/dashboard') }}"
      station_pip_environment: {PIP_CERT: /etc/host-ca.pem}

hub:
  hosts:
    centre:
      tls_cert: "{{ work }}/hub.pem"
      tls_key: "{{ work }}/hub.key"
      hub_influx_admin_password: "{{ lookup('file', work ~ '/admin') }}"
      hub_influx_reader_password: "{{ lookup('file', work ~ '/reader') }}"
