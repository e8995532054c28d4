{{/* Fields of phones.csv: 0 number, 1 host, 2 port, 3 SDP address, 4 NR cell, 5 LTE cell. */}}

{{define "own address"}}{{if .Handsets}}[field1]:[field2]{{else}}[local_ip]:[local_port]{{end}}{{end}}

{{define "path" -}}
Via: SIP/2.0/UDP {{template "own address" .}};branch=[branch];rport
{{- if .Proxied}}
Via: SIP/2.0/UDP [field1]:[field2];branch=[branch]-ue;rport=[field2]
{{- end}}
Max-Forwards: 69
From: <sip:[field0]@ims.example.org>;tag=a[pid]-[call_number]
Call-ID: [call_id]
{{- end}}

{{define "in dialog" -}}
{{template "path" .}}
[routes]
To: <sip:10010@ims.example.org>[peer_tag_param]
{{- if .StaysOnNR}}
P-Access-Network-Info: 3GPP-NR-TDD;utran-cell-id-3gpp=[field4]
{{- else if not .Terminating}}
P-Access-Network-Info: 3GPP-E-UTRAN-FDD;utran-cell-id-3gpp=[field5]
{{- if .Proxied}}
P-Access-Network-Info: 3GPP-E-UTRAN;network-provided;ue-ip=[field1];ue-port=[field2]
{{- end}}
{{- end}}
{{- end}}

{{define "of INVITE" -}}
sip:10010@ims.example.org;user=phone SIP/2.0
[$via]
Max-Forwards: 69
From: <sip:[field0]@ims.example.org>;tag=a[pid]-[call_number]
Call-ID: [call_id]
{{- end}}

{{define "contact" -}}
Contact: <sip:[field0]@{{if .Proxied}}[field1]:[field2]{{else}}{{template "own address" .}}{{end}}>;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mmtel";audio
{{- end}}

{{define "offer" -}}
Content-Type: application/sdp
Content-Length: [len]

v=0
o=- 4000 {{.}} IN [field3]
s=-
c=IN [field3]
t=0 0
m=audio 31000 RTP/AVP 110 104 102 105 100
b=AS:49
b=RS:600
b=RR:2000
a=rtpmap:110 EVS/16000
a=fmtp:110 br=5.9-24.4;bw=nb-swb;max-red=0
a=rtpmap:104 AMR-WB/16000/1
a=fmtp:104 mode-change-capability=2;max-red=0
a=rtpmap:102 AMR/8000/1
a=fmtp:102 mode-change-capability=2;max-red=0
a=rtpmap:105 telephone-event/16000
a=fmtp:105 0-15
a=rtpmap:100 telephone-event/8000
a=fmtp:100 0-15
a=curr:qos local none
a=curr:qos remote none
a=des:qos mandatory local sendrecv
a=des:qos optional remote sendrecv
a=ptime:20
a=maxptime:240
a=sendrecv
{{- end}}

{{define "answer" -}}
Content-Type: application/sdp
Content-Length: [len]

v=0
o=- 5000 {{.}} IN IP4 [local_ip]
s=-
c=IN IP4 [local_ip]
t=0 0
m=audio 32000 RTP/AVP 104 105
b=AS:41
b=RS:600
b=RR:2000
a=rtpmap:104 AMR-WB/16000/1
a=fmtp:104 mode-change-capability=2;max-red=0
a=rtpmap:105 telephone-event/16000
a=fmtp:105 0-15
a=ptime:20
a=sendrecv
{{- end}}

{{define "to INVITE" -}}
[$via]
[last_From:]
To: <sip:10010@ims.example.org>;tag=b[pid]-[call_number]
[last_Call-ID:]
CSeq: 1 INVITE
Contact: <sip:callee@[local_ip]:[local_port]>
{{- if .Terminating}}
P-Access-Network-Info: 3GPP-NR-TDD;utran-cell-id-3gpp=[field4]
{{- end}}
{{- end}}

{{define "OK" -}}
SIP/2.0 200 OK
[last_Via:]
[last_From:]
[last_To:]
[last_Call-ID:]
[last_CSeq:]
{{- end}}

{{define "tell"}}<action><log message="{{.}}|[last_From:]|[last_P-Access-Network-Info:]"/></action>{{end}}
