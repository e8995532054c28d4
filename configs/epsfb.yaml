# A sample for a P-CSCF, a PCF and an S-CSCF on this host. docs/configuration.md lists every key.
# Check it with: epsfb check --config configs/epsfb.yaml

sip:
  access:                         # faces the P-CSCF
    listen: 127.0.0.1:5070        # UDP and TCP
  core:                           # faces the S-CSCF
    listen: 127.0.0.1:5072
    next_hop: 127.0.0.1:5080      # leave out to follow each request's Route

rx:
  mode: proxy                     # use client if the P-CSCF has no Rx, and remove listen
  listen: 127.0.0.1:3868          # the P-CSCF connects here instead of to the PCF
  origin_host: epsfb.ims.example.org
  origin_realm: ims.example.org
  probe: true                     # ask for the location before the fallback starts; docs/probe.md
  peers:                          # PCF, PCRF or DRA
    - address: 127.0.0.1:3869

hold:
  policy: always                  # location_dependent holds only calls whose number needs the caller's area
  timeout: 1500ms
  emergency_timeout: 500ms

dialplan:
  preset: cn                      # China's numbers; docs/dial-plan.md shows how to write rules
  routing_code: "1014454"         # an example; docs/glossary.md says who assigns yours

cellmap:
  file: cells.csv                 # relative to this file
  strict: true                    # refuse a map that has a warning

pani:                             # P-Access-Network-Info; copy the form of sbc_domain from your own INVITEs
  sbc_domain: psbc15.{area_code}.{region_code}.js.ims.example.org

http:                             # the status page, metrics and controls
  listen: 127.0.0.1:9464

# With state.dir, calls outlive a crash, and epsfb can start with the last good map if the file is bad.
# The systemd unit already sets it.
# state:
#   dir: /var/lib/epsfb
