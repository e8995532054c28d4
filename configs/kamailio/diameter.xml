<?xml version="1.0" encoding="UTF-8"?>
<!-- Rx for kamailio.cfg. Kamailio connects to a peer by its FQDN, so both names must resolve. -->
<DiameterPeer FQDN="pcscf.ims.example.org" Realm="ims.example.org" Vendor_Id="10415" Product_Name="Kamailio"
    AcceptUnknownPeers="0" DropUnknownOnDisconnect="1" Tc="2" Workers="4" QueueLength="32"
    ConnectTimeout="2" TransactionTimeout="3" SessionsHashSize="1024"
    DefaultAuthSessionTimeout="7200" MaxAuthSessionTimeout="7200">
  <!-- epsfb's rx.origin_host and rx.listen -->
  <Peer FQDN="epsfb.ims.example.org" Realm="ims.example.org" port="3868"/>
  <!-- The PCF or DRA itself, for the time that epsfb is dead -->
  <Peer FQDN="pcf.ims.example.org" Realm="ims.example.org" port="3869"/>

  <Auth id="16777236" vendor="10415"/>
  <Auth id="16777236" vendor="0"/>
  <SupportedVendor vendor="10415"/>

  <!-- The connected peer with the lowest metric takes a new session. -->
  <DefaultRoute FQDN="epsfb.ims.example.org" metric="1"/>
  <DefaultRoute FQDN="pcf.ims.example.org" metric="2"/>
</DiameterPeer>
