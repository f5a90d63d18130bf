---
- name: Restart Mosquitto
  ansible.builtin.systemd:
    name: mosquitto
    state: restarted
    daemon_reload: true
