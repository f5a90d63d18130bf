apiVersion: 1
datasources:
  - name: sodarcal
    uid: sodarcal
    type: influxdb
    access: proxy
    url: http://influxdb:8086
    user: reader
    isDefault: true
    jsonData: {dbName: sodarcal}
    secureJsonData:
      password: $INFLUX_READER_PASSWORD
