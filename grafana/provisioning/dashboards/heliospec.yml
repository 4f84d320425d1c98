apiVersion: 1
providers:
  - name: heliospec
    folder: heliospec
    type: file
    options:
      path: /etc/heliospec-dashboards
