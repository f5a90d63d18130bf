# Real devices in place of the simulator. Read "Deploy without Ansible" in docs/install.md first.
#   docker compose -f docker-compose.yml -f docker-compose.devices.yml up --build -d

x-config: &config
  type: bind
  source: ${STATION_CONFIG:?the path of your station.toml}
  target: /etc/sodarcal/station.toml
  read_only: true

x-configured: &configured
  environment: {SODARCAL_CONFIG: /etc/sodarcal/station.toml}
  volumes: [*config]

# All of /dev is seen, so that an adapter can vanish and return. The rules say what may be opened.
x-wired: &wired
  <<: *configured
  volumes: [*config, "/dev:/dev"]
  group_add: [audio, dialout]
  # ALSA, ttyACM, ttyUSB, ttyAMA and ttyS0
  device_cgroup_rules: ["c 116:* rw", "c 166:* rw", "c 188:* rw", "c 204:* rw", "c 4:64 rw"]

x-pins: &pins
  <<: *wired
  devices: ["${GPIO_CHIP:-/dev/gpiochip0}"]
  group_add: [dialout, "${GPIO_GID:?the number from getent group gpio}"]

services:
  simulator: {scale: 0}
  conductor: *configured
  analyzer: *configured
  recorder: *configured
  dashboard: *configured
  sodar:
    <<: *configured
    volumes: [*config, "${SODAR_FOLDER:-/mnt/sodar}:/mnt/sodar:ro"]
  tilt: *pins
  weather: *pins
  transponder: *wired
  slm: *wired
