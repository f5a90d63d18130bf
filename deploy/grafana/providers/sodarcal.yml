apiVersion: 1
providers:
  - name: sodarcal
    folder: sodarcal
    type: file
    options: {path: /etc/grafana/sodarcal}
