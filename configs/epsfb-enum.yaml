# The ENUM server, epsfb-enum. docs/enum-server.md lists every key. The sidecar does not need it.
operator: a # this operator's name, as its peers list it
suffix: e164.arpa
data_dir: data

dns:
  listen: 127.0.0.1:5353
  # allow: [192.0.2.0/24] # who may ask; loopback if it is left out

http:
  listen: 127.0.0.1:8053 # I1, I4, /wsdl, /metrics, /healthz and /readyz; off loopback it needs token_file and tls

# peers:
#   - operator: b
#     url: https://des.b.example.org:8053
#     token_file: b.token # the same secret on both servers: openssl rand -hex 16
#     prefixes: ["+44"] # the numbers that b may speak for
