---
- name: Restart the journal
  ansible.builtin.systemd:
    name: systemd-journald
    state: restarted

- name: Restart the time service
  ansible.builtin.systemd:
    name: "{{ station_time_service }}"
    state: restarted

# Before the station is restarted, so that the motor's service never runs without strict_gpiod.
- name: Reboot
  ansible.builtin.reboot:

- name: Restart the station
  ansible.builtin.systemd:
    name: sodarcal.target
    state: restarted
    daemon_reload: true
