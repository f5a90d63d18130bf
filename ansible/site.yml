---
- name: Set up the hub
  hosts: hub
  become: true
  roles: [hub]

- name: Set up the stations
  hosts: stations
  become: true
  roles: [station]
