apiVersion: 1
providers:
  - name: epsfb
    folder: epsfb
    type: file
    options:
      # Where the Debian package puts it. On another host, copy the folder and change this.
      path: /usr/share/epsfb/configs/grafana/dashboards
