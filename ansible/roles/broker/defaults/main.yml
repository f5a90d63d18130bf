---
# People, as {name: password}.
broker_operators: {}
broker_viewers: {}

# PEM files on the computer that runs Ansible: your CA, and this host's certificate and key.
tls_ca: ""
tls_cert: ""
tls_key: ""
