---
- name: Install its certificate
  ansible.builtin.copy:
    src: "{{ item.value }}"
    dest: /etc/influxdb/{{ item.key }}.pem
    group: influxdb
    mode: "0640"
  loop: "{{ {'cert': tls_cert, 'key': tls_key} | dict2items }}"
  diff: false
  notify: Restart InfluxDB

- name: Look for its administrator
  ansible.builtin.stat:
    path: /var/lib/influxdb/meta/has-admin
  register: hub_has_admin

# Until it has an administrator, InfluxDB lets anyone create one.
- name: Create the administrator, on loopback
  when: not hub_has_admin.stat.exists and not ansible_check_mode
  block:
    - name: Keep InfluxDB on loopback
      ansible.builtin.template:
        src: influxdb.conf.j2
        dest: /etc/influxdb/influxdb.conf
        mode: "0644"
      vars:
        address: 127.0.0.1

    - name: Start it there
      ansible.builtin.systemd:
        name: influxdb
        state: restarted

    - name: Create the administrator
      ansible.builtin.import_tasks: query.yml
      vars:
        influxql: CREATE USER admin WITH PASSWORD '{{ hub_influx_admin_password }}' WITH ALL PRIVILEGES

    - name: Remember that it exists
      ansible.builtin.copy:
        content: ""
        dest: /var/lib/influxdb/meta/has-admin
        mode: "0644"

- name: Write its settings
  ansible.builtin.template:
    src: influxdb.conf.j2
    dest: /etc/influxdb/influxdb.conf
    mode: "0644"
  vars:
    address: "{{ hub_address }}"
  notify: Restart InfluxDB

- name: Apply them
  ansible.builtin.meta: flush_handlers

- name: Start InfluxDB
  ansible.builtin.systemd:
    name: influxdb
    enabled: true
    state: started

- name: See whether the users have changed
  ansible.builtin.copy: &applied
    content: "{{ hub_influx_users | dictsort | to_json | hash('sha256') }}"
    dest: /var/lib/influxdb/meta/users.sha256
    mode: "0600"
  check_mode: true
  register: hub_users

- name: Replace the users
  when: hub_users is changed and not ansible_check_mode
  block:
    - name: List the users
      ansible.builtin.import_tasks: query.yml
      vars:
        influxql: SHOW USERS

    - name: Let each station write, and the reader read
      ansible.builtin.import_tasks: query.yml
      vars:
        influxql: "{{ lookup('ansible.builtin.template', 'users.influxql.j2') }}"
        existing: "{{ hub_influx_answer.json.results[0].series[0]['values'] | map('first') | list }}"

    - name: Remember them
      ansible.builtin.copy: *applied
