<?xml version="1.0" encoding="UTF-8"?>
<scenario name="callee">
<recv request="INVITE"{{if .CalleeHangsUp}} rrs="true"{{end}}>
{{- if .CalleeHangsUp}}<action><ereg regexp=".*" search_in="hdr" header="From:" assign_to="caller"/></action>{{end -}}
</recv>
<nop><action>
  <assignstr assign_to="via" value="[last_Via:]"/>
  <log message="INVITE|[last_From:]|[last_P-Access-Network-Info:]"/>
</action></nop>
{{- if .Terminating}}
<pause milliseconds="{{or .Paging.Milliseconds 300}}"/>
{{- end}}
{{- if not .Established}}
<send retrans="500"><![CDATA[
SIP/2.0 183 Session Progress
{{template "to INVITE" .}}
Require: 100rel
RSeq: 1
[last_Record-Route:]
{{template "answer" 1}}
]]></send>
<recv request="PRACK"/>
<send><![CDATA[
{{template "OK"}}
Content-Length: 0
]]>{{template "tell" "PRACK"}}</send>
{{- if .Update}}
<recv request="UPDATE"/>
<send><![CDATA[
{{template "OK"}}
Contact: <sip:callee@[local_ip]:[local_port]>
{{template "answer" 2}}
]]>{{template "tell" "UPDATE"}}</send>
{{- end}}
<pause milliseconds="10"/>
<send><![CDATA[
SIP/2.0 180 Ringing
{{template "to INVITE" .}}
Content-Length: 0
]]></send>
{{- if not .Cancelled}}
<pause milliseconds="{{if .Answered}}10{{else}}300{{end}}"/>
{{- end}}
{{- end}}
{{- if not .Answered}}
{{- if .Cancelled}}
<recv request="CANCEL"/>
<send><![CDATA[
{{template "OK"}}
Content-Length: 0
]]></send>
{{- end}}
<send retrans="500"><![CDATA[
SIP/2.0 {{if .Cancelled}}487 Request Terminated{{else}}486 Busy Here{{end}}
{{template "to INVITE" .}}
Content-Length: 0
]]></send>
<recv request="ACK"/>
{{- else}}
<send retrans="500"><![CDATA[
SIP/2.0 200 OK
{{template "to INVITE" .}}
{{if .Established}}[last_Record-Route:]
{{template "answer" 1}}{{else}}Content-Length: 0{{end}}
]]></send>
<recv request="ACK"/>
{{- if .CalleeHangsUp}}
<send retrans="500"><![CDATA[
BYE [next_url] SIP/2.0
Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
Max-Forwards: 69
[routes]
From: <sip:10010@ims.example.org>;tag=b[pid]-[call_number]
To:[$caller]
[last_Call-ID:]
CSeq: 1 BYE
Content-Length: 0
]]></send>
<recv response="200"/>
{{- else if not .Established}}
<recv request="BYE"/>
{{- if .ByeFromPCSCF}}
<nop><action><setdest host="127.0.0.1" port="5060" protocol="udp"/></action></nop>
{{- end}}
<send><![CDATA[
{{template "OK"}}
Content-Length: 0
]]>{{template "tell" "BYE"}}</send>
{{- end}}
{{- end}}
</scenario>
