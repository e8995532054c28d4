package config

import (
	"net/netip"
	"strings"
	"testing"

	"epsfb/rx"
)

const dialledPeer = `{address: "127.0.0.1:3869"}`

func TestLinkAndBindingSettingsReachTheAgent(t *testing.T) {
	c := parsed(t, edited("proxy", "client", dialledPeer, `{address: "a:1", source: 192.0.2.1, dra: true}, {dials_in_as: pcf.example.org}`)+
		"  called_station_id: ims\n  emergency_called_station_id: sos\n  ip_domain_id: north\n").Rx
	dialled := rx.Peer{Address: "a:1", Source: netip.MustParseAddr("192.0.2.1"), DRA: true}
	if c.Peers[0] != dialled || c.Peers[1] != (rx.Peer{DialsInAs: "pcf.example.org"}) {
		t.Errorf("peers: %+v", c.Peers)
	}
	if !c.PeersOnly || !c.Listen.IsValid() {
		t.Error("client mode has no listener for the peer that dials in")
	}
	if c.CalledStationID != "ims" || c.EmergencyCalledStationID != "sos" || c.IPDomainID != "north" {
		t.Errorf("%+v", c.Options)
	}
}

func TestPeerThatCouldNeverConnectIsAFault(t *testing.T) {
	for yaml, want := range map[string]string{
		edited(dialledPeer, `{priority: 1}`):                                                         "rx.peers[0].address: is missing",
		edited(dialledPeer, `{address: "a:1", dials_in_as: a}`):                                      "rx.peers[0].address: is for a peer that epsfb dials",
		edited(dialledPeer, `{dials_in_as: a}, {dials_in_as: A}`):                                    "rx.peers[1].dials_in_as: A is already rx.peers[0]",
		edited(dialledPeer, `{address: "a:1", source: "192.0.2.1:1"}`):                               `rx.peers[0].source: "192.0.2.1:1" is not an IP address`,
		edited(dialledPeer, `{address: "192.0.2.1:1", source: "::1"}`):                               "one is IPv4 and the other IPv6",
		edited("proxy", "client", "  listen: 127.0.0.1:3868\n", "", dialledPeer, `{dials_in_as: a}`): "rx.listen: is missing",
	} {
		if _, err := Parse("c.yaml", []byte(yaml)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}
