---
- name: Find the commit to deploy  # noqa: command-instead-of-module
  ansible.builtin.command:
    argv: [git, -C, "{{ station_source }}", rev-parse, --verify, "{{ station_revision }}^{commit}"]
  delegate_to: localhost
  become: false
  register: station_commit
  changed_when: false
  check_mode: false

- name: Look for its release
  ansible.builtin.stat:
    path: "{{ station_release }}/describe_config.py"
  register: station_installed

- name: Install system packages
  ansible.builtin.apt:
    name: "{{ station_packages + (station_build_packages if station_builds_lgpio else []) }}"
    install_recommends: false
    policy_rc_d: 101
    update_cache: "{{ not station_installed.stat.exists }}"

- name: Install the release beside the running one
  when: not station_installed.stat.exists and not ansible_check_mode
  block:
    - name: Make a file for the source
      ansible.builtin.tempfile:
        suffix: .tar.gz
      delegate_to: localhost
      become: false
      register: station_archive

    - name: Pack the source  # noqa: command-instead-of-module
      ansible.builtin.command:
        cmd: >-
          git archive --output {{ station_archive.path | quote }} {{ station_commit.stdout }}
          pyproject.toml README.md LICENSE shared services deploy/station.toml
        chdir: "{{ station_source }}"
      delegate_to: localhost
      become: false
      changed_when: true

    - name: Make the release's environment
      ansible.builtin.command: /usr/bin/python3 -m venv --clear {{ station_release }}
      changed_when: true

    - name: Send the source
      ansible.builtin.copy:
        src: "{{ station_archive.path }}"
        dest: "{{ station_release }}/source.tar.gz"
        mode: "0644"

    - name: Install it
      ansible.builtin.command:
        argv:
          - "{{ station_release }}/bin/pip"
          - install
          - "{{ station_release }}/source.tar.gz{{ '[pi]' if station_is_pi else '' }}"
      environment: "{{ station_pip_environment }}"
      changed_when: true

    - name: See that it starts
      ansible.builtin.command: "{{ station_release }}/bin/sodarcal --version"
      changed_when: false

    - name: Add the checker of settings, which marks the release as complete
      ansible.builtin.copy:
        src: describe_config.py
        dest: "{{ station_release }}/describe_config.py"
        mode: "0644"
  always:
    - name: Remove the packed source
      ansible.builtin.file:
        path: "{{ station_archive.path }}"
        state: absent
      delegate_to: localhost
      become: false
      when: station_archive.path is defined
