---
- name: Wait for InfluxDB
  ansible.builtin.wait_for:
    port: 8086
    timeout: 120

- name: Send it the query
  ansible.builtin.uri:
    url: https://127.0.0.1:8086/query
    validate_certs: false  # on loopback, which the certificate does not name
    method: POST
    url_username: admin
    url_password: "{{ hub_influx_admin_password }}"
    force_basic_auth: true
    body_format: form-urlencoded
    body: {q: "{{ influxql }}"}
  register: hub_influx_answer
  failed_when: false
  no_log: true

- name: Check its answer
  ansible.builtin.assert:
    that: hub_influx_answer.status == 200 and not errors
    fail_msg: InfluxDB answered {{ hub_influx_answer.status }} {{ errors }}. Is hub_influx_admin_password right?
    quiet: true
  vars:
    errors: "{{ hub_influx_answer.json.results | default([]) | selectattr('error', 'defined') | list }}"
