<?xml version="1.0" encoding="UTF-8"?>
<definitions name="epsfb-enum" targetNamespace="{{.Namespace}}" xmlns:tns="{{.Namespace}}"
    xmlns="http://schemas.xmlsoap.org/wsdl/" xmlns:soap="http://schemas.xmlsoap.org/wsdl/soap/"
    xmlns:xs="http://www.w3.org/2001/XMLSchema">
  <documentation>The procedures of ITU-T Q.3643. The schema is that of epsfb-enum, and not that of Q.3645.</documentation>
  <types>
    <xs:schema targetNamespace="{{.Namespace}}" elementFormDefault="qualified">
{{- range $name, $elements := .Schema.Types}}
      <xs:complexType name="{{$name}}">
        <xs:sequence>
  {{- range $elements}}
          <xs:element name="{{.Name}}" type="{{.Type}}"{{if .Optional}} minOccurs="0"{{end}}{{if .Repeated}} maxOccurs="unbounded"{{end}}/>
  {{- end}}
        </xs:sequence>
      </xs:complexType>
{{- end}}
{{- range .Schema.Messages}}
      <xs:element name="{{.Name}}" type="{{.Type}}"/>
{{- end}}
    </xs:schema>
  </types>
{{- range .Schema.Messages}}
  <message name="{{.Name}}"><part name="parameters" element="tns:{{.Name}}"/></message>
{{- end}}
{{- range .Ports}}
  <portType name="{{.Interface}}">
  {{- range .Operations}}
    <operation name="{{.Name}}"><input message="tns:{{.RequestName}}"/><output message="tns:{{.ResponseName}}"/></operation>
  {{- end}}
  </portType>
{{- end}}
{{- range .Ports}}
  <binding name="{{.Interface}}Binding" type="tns:{{.Interface}}">
    <soap:binding style="document" transport="http://schemas.xmlsoap.org/soap/http"/>
  {{- range .Operations}}
    <operation name="{{.Name}}">
      <soap:operation soapAction="{{.Name}}"/>
      <input><soap:body use="literal"/></input>
      <output><soap:body use="literal"/></output>
    </operation>
  {{- end}}
  </binding>
{{- end}}
  <service name="DES">
{{- range .Ports}}
    <port name="{{.Interface}}" binding="tns:{{.Interface}}Binding"><soap:address location="{{html $.Base}}{{.Interface.Path}}"/></port>
{{- end}}
  </service>
</definitions>
