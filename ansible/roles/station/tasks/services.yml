---
- name: Install the units
  ansible.builtin.copy:
    src: "{{ station_units }}/"
    dest: /etc/systemd/system/
    mode: "0644"
    directory_mode: "0755"
  notify: Restart the station

- name: Switch to the release
  ansible.builtin.file:
    src: "{{ station_release }}"
    dest: /opt/sodarcal/current
    state: link
    follow: false
  notify: Restart the station

- name: Put the command on the path
  ansible.builtin.file:
    src: /opt/sodarcal/current/bin/sodarcal
    dest: /usr/local/bin/sodarcal
    state: link
    follow: false

- name: Enable the station
  ansible.builtin.systemd:
    name: "{{ item }}"
    enabled: true
    daemon_reload: "{{ item == 'sodarcal.target' }}"
  loop: "{{ ['sodarcal.target'] + station_services | map('regex_replace', '^', 'sodarcal@') | list }}"
  notify: Restart the station

- name: Disable the services that this station lacks
  ansible.builtin.systemd:
    name: sodarcal@{{ item }}
    enabled: false
    state: stopped
  loop: "{{ (station_optional_services + ['simulator']) | reject('in', station_services) }}"
  notify: Restart the station

- name: Apply the changes
  ansible.builtin.meta: flush_handlers

- name: Start a station that was left stopped
  ansible.builtin.systemd:
    name: sodarcal.target
    state: started

- name: Wait until each service says that it is ready
  ansible.builtin.command: systemctl is-active sodarcal@{{ item }}  # noqa: command-instead-of-module
  loop: "{{ station_services }}"
  register: station_state
  until: station_state.rc == 0
  retries: 20
  delay: 3
  changed_when: false

- name: List the releases
  ansible.builtin.find:
    paths: /opt/sodarcal/releases
    file_type: directory
    excludes: "{{ station_release | basename }}"
  register: station_other_releases

- name: Keep two of them, so that a rollback needs no download
  ansible.builtin.file:
    path: "{{ item }}"
    state: absent
  loop: "{{ newest_first[2:] }}"
  vars:
    newest_first: "{{ station_other_releases.files | sort(attribute='mtime', reverse=true) | map(attribute='path') | list }}"
