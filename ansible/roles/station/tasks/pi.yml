---
- name: Hold the motor's pins low from boot, and release pins when their process dies
  ansible.builtin.blockinfile:
    path: /boot/firmware/config.txt
    marker: "# {mark} sodarcal"
    block: |
      [all]
      dtparam=strict_gpiod
      {% if station_drive_pins %}
      gpio={{ station_drive_pins | join(',') }}=op,dl,pd
      {% endif %}
      {% if station_uses_header_uart %}
      enable_uart=1
      {% endif %}
      {% for line in station_boot_lines %}
      {{ line }}
      {% endfor %}
  notify: Reboot

- name: Keep the console off an instrument's port
  ansible.builtin.replace:
    path: /boot/firmware/cmdline.txt
    regexp: 'console=serial0,\d+ ?'
  when: station_uses_header_uart
  notify: Reboot

- name: Have the hardware watchdog restart a frozen Pi
  ansible.builtin.copy:
    content: |
      [Manager]
      RuntimeWatchdogSec=15
    dest: /etc/systemd/system.conf.d/sodarcal.conf
    mode: "0644"
  notify: Reboot
