---
- name: Give Grafana its data source
  ansible.builtin.template:
    src: datasource.yml.j2
    dest: /etc/grafana/provisioning/datasources/sodarcal.yml
    group: grafana
    mode: "0640"
  diff: false
  notify: Restart Grafana

- name: Give it the dashboards, and tell it where they are
  ansible.builtin.copy:
    src: "{{ playbook_dir }}/../deploy/grafana/{{ item.key }}/"
    dest: "{{ item.value }}"
    mode: "0644"
    directory_mode: "0755"
  loop: "{{ folders | dict2items }}"
  vars:
    folders:
      dashboards: /etc/grafana/sodarcal/
      providers: /etc/grafana/provisioning/dashboards/
  notify: Restart Grafana
