---
- name: Look at the data that are there
  ansible.builtin.stat:
    path: /var/lib/sodarcal/{{ item }}
    get_checksum: false
  loop: [archive.sqlite, simulator.lock]
  register: station_data

- name: Keep simulated and real data apart
  ansible.builtin.assert:
    that: not station_data.results[0].stat.exists or station_data.results[1].stat.exists == station_simulated
    fail_msg: >-
      /var/lib/sodarcal holds {{ 'real' if station_simulated else 'simulated' }} data.
      Stop sodarcal.target, and move that folder away.
    quiet: true

- name: Install station.toml, once the release has accepted it
  when: not station_simulated
  block:
    - name: Stage it
      ansible.builtin.copy:
        src: "{{ station_config }}"
        dest: /etc/sodarcal/staged.toml
        mode: "0600"
      diff: false
      changed_when: false
      check_mode: false

    - name: Have the release read it
      ansible.builtin.command:
        argv:
          - "{{ station_release }}/bin/python"
          - "{{ station_release }}/describe_config.py"
          - /etc/sodarcal/staged.toml
      register: station_described
      changed_when: false
      check_mode: false

    - name: Check that it fits the deployment
      ansible.builtin.assert:
        that:
          - station_settings.station.name == station_name
          - station_settings.station.data_dir == '/var/lib/sodarcal'
          - station_settings.mqtt.username == 'station'
        fail_msg: >-
          {{ station_config }} needs station.name = "{{ station_name }}", mqtt.username = "station",
          and the default station.data_dir.
        quiet: true

    - name: Put it in place
      ansible.builtin.copy:
        src: "{{ station_config }}"
        dest: /etc/sodarcal/station.toml
        group: sodarcal
        mode: "0640"
      diff: false
      notify: Restart the station

- name: Install the hub's CA, for InfluxDB
  ansible.builtin.copy:
    src: "{{ tls_ca }}"
    dest: /etc/sodarcal/ca.pem
    mode: "0644"
  when: station_hub != ''
  notify: Restart the station

- name: Write the services' environment
  ansible.builtin.template:
    src: environment.j2
    dest: /etc/sodarcal/environment
    mode: "0600"
  diff: false
  notify: Restart the station
