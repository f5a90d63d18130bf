---
- name: Check the machine and the inventory
  ansible.builtin.assert:
    that: item.holds
    fail_msg: "{{ item.rule }}"
    quiet: true
  loop:
    - rule: A station needs a 64-bit Raspberry Pi OS or Debian, 12 or later.
      holds: "{{ ansible_facts.userspace_bits == '64' and ansible_facts.python.version.minor >= 11 }}"
    - rule: Set either station_config or station_simulated.
      holds: "{{ (station_config | length > 0) != station_simulated }}"
    - rule: A station with a hub needs tls_ca.
      holds: "{{ station_hub == '' or tls_ca | default('') != '' }}"
  loop_control:
    label: "{{ item.rule }}"
  tags: always

- name: Check the secrets
  ansible.builtin.import_role:
    name: broker
    tasks_from: check_secrets
  vars:
    secrets: >-
      {{ {'station_password': station_password}
         | combine({'station_hub_password': station_hub_password} if station_hub else {})
         | combine({'station_dashboard_password': station_dashboard_password} if station_dashboard_password else {}) }}
  tags: always

- name: Look for a Raspberry Pi's boot settings
  ansible.builtin.stat:
    path: /boot/firmware/config.txt
  register: station_boot_config
  tags: always

- name: Download and install
  ansible.builtin.import_tasks: release.yml
  tags: download

- name: Set up the system
  ansible.builtin.import_tasks: system.yml

- name: Configure the station
  ansible.builtin.import_tasks: settings.yml

- name: Set up the broker
  ansible.builtin.import_role:
    name: broker
  vars:
    broker_kind: station
    broker_users: {station: "{{ station_password }}"}
    mqtt_hub: "{{ bridge | combine(certificate if tls_cert else {}, station_bridge) if station_hub else none }}"
    bridge:
      host: "{{ station_hub }}"
      password: "{{ station_hub_password }}"
      ca_file: /etc/mosquitto/tls/ca.pem
    certificate:
      cert_file: /etc/mosquitto/tls/cert.pem
      key_file: /etc/mosquitto/tls/key.pem

- name: Set up the Raspberry Pi
  ansible.builtin.import_tasks: pi.yml
  when: station_is_pi

- name: Run the services
  ansible.builtin.import_tasks: services.yml
