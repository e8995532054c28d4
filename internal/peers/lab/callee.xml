<?xml version="1.0" encoding="UTF-8"?>
<scenario name="callee">
<recv request="INVITE"/>
<nop><action>
  <assignstr assign_to="via" value="[last_Via:]"/>
  <log message="INVITE|[last_From:]|[last_P-Access-Network-Info:]"/>
</action></nop>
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
<pause milliseconds="10"/>
{{- end}}
<send retrans="500"><![CDATA[
SIP/2.0 200 OK
{{template "to INVITE" .}}
{{if .Established}}[last_Record-Route:]
{{template "answer" 1}}{{else}}Content-Length: 0{{end}}
]]></send>
<recv request="ACK"/>
{{- if not .Established}}
<recv request="BYE"/>
<send><![CDATA[
{{template "OK"}}
Content-Length: 0
]]>{{template "tell" "BYE"}}</send>
{{- end}}
</scenario>
