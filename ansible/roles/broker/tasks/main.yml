---
# Takes broker_kind (station or hub), broker_users ({name: password}), and the variables of that
# kind's templates in deploy/mosquitto.
- name: Make a folder for certificates
  ansible.builtin.file:
    path: /etc/mosquitto/tls
    state: directory
    group: mosquitto
    mode: "0750"

- name: Install certificates
  ansible.builtin.copy:
    src: "{{ item.value }}"
    dest: /etc/mosquitto/tls/{{ item.key }}.pem
    group: mosquitto
    mode: "0640"
  loop: "{{ {'ca': tls_ca, 'cert': tls_cert, 'key': tls_key} | dict2items | selectattr('value') }}"
  diff: false
  notify: Restart Mosquitto

- name: Write the users
  ansible.builtin.template:
    src: passwd.j2
    dest: "{{ mqtt_password_file }}"
    group: mosquitto
    mode: "0640"
  diff: false
  notify: Restart Mosquitto

- name: Write the rules
  ansible.builtin.template:
    src: "{{ broker_templates }}/{{ broker_kind }}.acl.j2"
    dest: "{{ mqtt_acl_file }}"
    group: mosquitto
    mode: "0640"
  notify: Restart Mosquitto

- name: Write the settings
  ansible.builtin.template:
    src: "{{ broker_templates }}/{{ broker_kind }}.conf.j2"
    dest: /etc/mosquitto/mosquitto.conf
    mode: "0600"
  diff: false
  notify: Restart Mosquitto

- name: Make a folder for the unit's settings
  ansible.builtin.file:
    path: /etc/systemd/system/mosquitto.service.d
    state: directory
    mode: "0755"

- name: Have systemd restart Mosquitto for ever
  ansible.builtin.copy:
    content: |
      [Unit]
      StartLimitIntervalSec=0

      [Service]
      Restart=always
      RestartSec=2
    dest: /etc/systemd/system/mosquitto.service.d/sodarcal.conf
    mode: "0644"
  notify: Restart Mosquitto

- name: Start Mosquitto
  ansible.builtin.systemd:
    name: mosquitto
    enabled: true
    state: started
    daemon_reload: true
