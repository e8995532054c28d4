sip:
  access:
    listen: 127.0.0.1:5070
  core:
    listen: 127.0.0.1:5072
    next_hop: {{.Core}}
rx:
{{- if .Client}}
  mode: client
{{- else}}
  mode: proxy
  listen: 127.0.0.1:3868
{{- end}}
  origin_host: epsfb.ims.example.org
  origin_realm: ims.example.org
  probe: {{.Probe}}
  peers:
    - address: {{.PCF}}
hold:
  aar_wait: 1s # the AAR is sent when SIPp has logged its INVITE, which a busy machine delays
cellmap:
  file: cells.csv
pani:
  sbc_domain: psbc15.{area_code}.{region_code}.js.ims.example.org
http:
  listen: 127.0.0.1:9464
  pprof: true
{{- if .State}}
state:
  dir: state
  memory_dir: /run/epsfb # the lab's own tmpfs
{{- end}}
