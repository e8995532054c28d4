# Leave this file out if Grafana has a Prometheus data source already: the dashboard can use any.
apiVersion: 1
datasources:
  - name: epsfb Prometheus
    uid: epsfb-prometheus
    type: prometheus
    access: proxy
    url: http://127.0.0.1:9090
    jsonData:
      timeInterval: 15s # must be the scrape interval, or rates have gaps
