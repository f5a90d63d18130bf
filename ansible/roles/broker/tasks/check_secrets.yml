---
- name: Check the secrets
  ansible.builtin.assert:
    that: not unfit
    fail_msg: >-
      Give each of these a password of 16 or more letters, digits or + / = . - _, such as one from
      `openssl rand -hex 16`: {{ unfit | join(', ') }}
    quiet: true
  vars:
    unfit: "{{ broker_viewers | combine(broker_operators, secrets) | unfit_secrets }}"
