<?xml version="1.0" encoding="UTF-8"?>
<scenario name="caller">
<send retrans="500" start_txn="invite"><![CDATA[
{{if .Terminating -}}
INVITE sip:[field0]@[field1]:[field2] SIP/2.0
{{template "path" .}}
Route: {{or .Path "<sip:[remote_ip]:[remote_port];lr>, <sip:127.0.0.1:5060;lr>"}}
P-Called-Party-ID: <sip:[field0]@ims.example.org>
{{- else -}}
INVITE sip:10010@ims.example.org;user=phone SIP/2.0
{{template "path" .}}
P-Preferred-Identity: <tel:[field0]>
P-Access-Network-Info: 3GPP-NR-TDD;utran-cell-id-3gpp=[field4]{{.Claim}}
{{- end}}
{{- if .Proxied}}
P-Access-Network-Info: 3GPP-NR;network-provided;ue-ip=[field1];ue-port=[field2]
P-Asserted-Identity: <tel:[field0]>
P-Charging-Vector: icid-value=icid[field0];orig-ioi=ims.example.org
P-Visited-Network-ID: ims.example.org
{{- end}}
To: <sip:10010@ims.example.org>
CSeq: 1 INVITE
{{template "contact" .}}
Accept-Contact: *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mmtel"
P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mmtel
P-Early-Media: supported
Allow: INVITE, ACK, CANCEL, BYE, UPDATE, PRACK, MESSAGE, REFER, NOTIFY, INFO, OPTIONS
Accept: application/sdp, application/3gpp-ims+xml
Supported: 100rel, precondition, timer, replaces, histinfo
Session-Expires: 1800
Min-SE: 90
User-Agent: SIPp as a VoLTE handset
{{template "offer" 1}}
]]><action><log message="INVITE|[field0]|"/></action></send>
<recv response="100" optional="true" response_txn="invite"/>
{{- if not .Established}}
<recv response="183" rrs="true" response_txn="invite"/>
<nop>{{template "tell" "183"}}</nop>
{{- if not .Answered}}
<nop><action><assignstr assign_to="via" value="[last_Via:]"/></action></nop>
{{- end}}
{{- if .DialogHop.IsValid}}
<nop><action><setdest host="{{.DialogHop.Addr}}" port="{{.DialogHop.Port}}" protocol="udp"/></action></nop>
{{- end}}
<pause milliseconds="{{.Move.Milliseconds}}"/>
<send retrans="500" start_txn="prack"><![CDATA[
PRACK [next_url] SIP/2.0
{{template "in dialog" .}}
CSeq: 2 PRACK
RAck: 1 1 INVITE
Content-Length: 0
]]></send>
<recv response="200" response_txn="prack"/>
{{- if .Update}}
<pause milliseconds="{{.Update.Milliseconds}}"/>
<send retrans="500" start_txn="update"><![CDATA[
UPDATE [next_url] SIP/2.0
{{template "in dialog" .}}
CSeq: 3 UPDATE
{{template "contact" .}}
{{template "offer" 2}}
]]></send>
<recv response="200" response_txn="update"/>
{{- end}}
<recv response="180" optional="{{.Answered}}" response_txn="invite"/>
{{- end}}
{{- if not .Answered}}
{{- if .Cancelled}}
<send retrans="500" start_txn="cancel"><![CDATA[
CANCEL {{template "of INVITE" .}}
To: <sip:10010@ims.example.org>
CSeq: 1 CANCEL
Content-Length: 0
]]></send>
<recv response="200" response_txn="cancel"/>
{{- end}}
<recv response="{{if .Cancelled}}487{{else}}486{{end}}" response_txn="invite"/>
<send ack_txn="invite"><![CDATA[
ACK {{template "of INVITE" .}}
[last_To:]
CSeq: 1 ACK
Content-Length: 0
]]></send>
{{- else}}
<recv response="200" response_txn="invite"{{if .Established}} rrs="true"{{end}}/>
<send ack_txn="invite"><![CDATA[
ACK [next_url] SIP/2.0
{{template "in dialog" .}}
CSeq: 1 ACK
Content-Length: 0
]]>{{template "tell" "ACK"}}</send>
{{- if .CalleeHangsUp}}
<recv request="BYE"/>
<send><![CDATA[
{{template "OK"}}
Content-Length: 0
]]></send>
{{- else if not .Established}}
<pause milliseconds="{{.Talk.Milliseconds}}"/>
<send retrans="500" start_txn="bye"><![CDATA[
BYE [next_url] SIP/2.0
{{template "in dialog" .}}
CSeq: 4 BYE
Content-Length: 0
]]></send>
<recv response="200" response_txn="bye"/>
<nop>{{template "tell" "BYE"}}</nop>
{{- end}}
{{- end}}
</scenario>
