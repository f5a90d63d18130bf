---
broker_templates: "{{ playbook_dir }}/../deploy/mosquitto"
mqtt_password_file: /etc/mosquitto/passwd
mqtt_acl_file: /etc/mosquitto/acl
mqtt_operators: "{{ broker_operators | list }}"
mqtt_viewers: "{{ broker_viewers | list }}"
