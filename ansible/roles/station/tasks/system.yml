---
- name: Make the group for pins
  ansible.builtin.group:
    name: gpio
    system: true

- name: Make the services' user
  ansible.builtin.user:
    name: sodarcal
    system: true
    home: /var/lib/sodarcal
    create_home: false
    shell: /usr/sbin/nologin

- name: Make folders for settings
  ansible.builtin.file:
    path: "{{ item }}"
    state: directory
    mode: "0755"
  loop:
    - /etc/sodarcal
    - /etc/systemd/journald.conf.d
    - /etc/systemd/system.conf.d
    - /etc/systemd/timesyncd.conf.d

- name: Install the device rules
  ansible.builtin.copy:
    src: 70-sodarcal.rules
    dest: /etc/udev/rules.d/
    mode: "0644"

- name: Keep the journal through reboots, within a limit
  ansible.builtin.copy:
    content: |
      [Journal]
      Storage=persistent
      SystemMaxUse={{ station_journal_mb }}M
    dest: /etc/systemd/journald.conf.d/sodarcal.conf
    mode: "0644"
  notify: Restart the journal

- name: Name the time servers
  ansible.builtin.copy:
    content: |
      [Time]
      NTP={{ station_time_servers | join(' ') }}
    dest: /etc/systemd/timesyncd.conf.d/sodarcal.conf
    mode: "0644"
  notify: Restart the time service

- name: Keep time from every boot
  ansible.builtin.systemd:
    name: "{{ station_time_service }}"
    enabled: true
  notify: Restart the time service
