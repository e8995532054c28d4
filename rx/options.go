package rx

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"time"

	"go.uber.org/zap"

	"epsfb/internal/wire/diameter"
)

// maxPeers is the width of a peerSet.
const maxPeers = 64

// Transport is what carries a link.
type Transport uint8

// The transports.
const (
	TCP Transport = iota
	SCTP
)

// Peer is a PCF, PCRF or DRA.
type Peer struct {
	Address string // host:port
	// DialsInAs, in place of Address, is the Origin-Host of a peer that connects to the listener itself.
	DialsInAs string
	// Source, if valid, is the local address of the link to Address.
	Source netip.Addr
	// DRA says that the peer reaches other realms than its own. One that advertises itself as a relay needs no mark.
	DRA bool
	// Priority orders the peers: new sessions go to the lowest number that is up, and among equals to the first.
	Priority  int
	Transport Transport
	// TLS, if set, secures a TCP link. Without a ServerName the certificate must name the host of Address.
	TLS *tls.Config
	// NCISpare and MNCOrder settle the two points on which encoders of a 5G location disagree.
	NCISpare NCISpare
	MNCOrder MNCOrder
}

// Options configure an Agent. A zero timer or limit takes its default.
type Options struct {
	// Listen is where P-CSCFs connect. The zero value opens no listener, and port 0 picks a free one.
	Listen netip.AddrPort
	// Listener, if set, is an open listener that takes the place of Listen. The Agent closes it.
	Listener net.Listener
	// PeersOnly keeps the listener for the peers that dial in: no P-CSCF may connect.
	PeersOnly bool
	// Transport and TLS are those of the listener.
	Transport Transport
	TLS       *tls.Config
	// Allow holds the addresses that may connect. If it is empty, only loopback may, and Listen must be on loopback.
	Allow []netip.Prefix

	OriginHost, OriginRealm string
	// DestinationRealm is for the Agent's own sessions, and for requests that name the Agent in place of a PCF.
	// The default is the realm in the peer's CEA.
	DestinationRealm string
	Peers            []Peer
	Logger           *zap.Logger

	// CalledStationID and IPDomainID, if set, help the PCF to find the UE of one of the Agent's own sessions.
	// An emergency session has EmergencyCalledStationID in place of the first.
	CalledStationID, EmergencyCalledStationID, IPDomainID string

	// OnHandled, if set, is told how long each message took, from being read until it was passed on or answered.
	// It is called on the reader with no lock held, and must not block.
	OnHandled func(inside time.Duration)

	// Watchdog is Tw of RFC 3539: 30 s.
	Watchdog time.Duration
	// ConnectTimeout bounds connecting, and then the capabilities exchange: 5 s.
	ConnectTimeout time.Duration
	// Reconnect is the first wait after a link has failed: 100 ms.
	Reconnect time.Duration
	// RequestTimeout is how long a request waits for its answer: 10 s. While another peer is up, one that owes answers
	// and is silent for a tenth of it gets a DWR, and after three tenths its requests fail over.
	RequestTimeout time.Duration
	// ReportTimeout is how long the P-CSCF has to answer a location RAR before epsfb does: 1 s.
	ReportTimeout time.Duration
	// SessionIdle is how long a session of the P-CSCF is remembered after its last message: 48 h. Forgetting it ends no call.
	SessionIdle time.Duration

	// ProbeLead is the longest that an AAR waits for the answer to its probe. Zero sends it straight after the probe.
	ProbeLead time.Duration
	ProbeForm ProbeForm

	// MaxSessions bounds the sessions of calls, and apart from them those of registrations: 2,000,000 each.
	// Emergency sessions may exceed it.
	MaxSessions int
	// MaxClients bounds the connections to the listener: 64.
	MaxClients int
}

func (o *Options) complete() error {
	if o.Listener != nil {
		o.Listen = diameter.Addresses(o.Listener.Addr())[0]
	}
	switch {
	case o.OriginHost == "" || o.OriginRealm == "":
		return errors.New("an origin host and an origin realm are needed")
	case len(o.Peers) > maxPeers:
		return fmt.Errorf("%d peers are more than the limit of %d", len(o.Peers), maxPeers)
	case min(o.Watchdog, o.ConnectTimeout, o.Reconnect, o.RequestTimeout, o.ReportTimeout, o.SessionIdle, o.ProbeLead) < 0:
		return errors.New("a timer is negative")
	case min(o.MaxSessions, o.MaxClients) < 0:
		return errors.New("a limit is negative")
	case o.Listen.IsValid() && !o.Listen.Addr().IsLoopback() && len(o.Allow) == 0:
		return fmt.Errorf("%s is not loopback, so the P-CSCF's addresses must be listed as allowed", o.Listen)
	}
	if err := checkTransport(o.Transport, o.TLS); err != nil && o.Listen.IsValid() {
		return fmt.Errorf("listener %s: %w", o.Listen, err)
	}
	for _, p := range o.Peers {
		if err := p.check(o.Listen.IsValid()); err != nil {
			return err
		}
	}
	if o.Logger == nil {
		o.Logger = zap.NewNop()
	}
	o.Watchdog = cmp.Or(o.Watchdog, 30*time.Second)
	o.ConnectTimeout = cmp.Or(o.ConnectTimeout, 5*time.Second)
	o.Reconnect = cmp.Or(o.Reconnect, 100*time.Millisecond)
	o.RequestTimeout = cmp.Or(o.RequestTimeout, 10*time.Second)
	o.ReportTimeout = cmp.Or(o.ReportTimeout, time.Second)
	o.SessionIdle = cmp.Or(o.SessionIdle, 48*time.Hour)
	o.MaxSessions = cmp.Or(o.MaxSessions, 2_000_000)
	o.MaxClients = cmp.Or(o.MaxClients, 64)
	return nil
}

func (p *Peer) check(listening bool) error {
	switch {
	case p.DialsInAs == "":
	case p.Address != "":
		return fmt.Errorf("peer %s is either dialled or dials in as %s, not both", p.Address, p.DialsInAs)
	case !listening:
		return fmt.Errorf("peer %s dials in, so a listener is needed", p.DialsInAs)
	default:
		return nil
	}
	if _, _, err := net.SplitHostPort(p.Address); err != nil {
		return fmt.Errorf("peer %q is not host:port: %w", p.Address, err)
	}
	if err := checkTransport(p.Transport, p.TLS); err != nil {
		return fmt.Errorf("peer %s: %w", p.Address, err)
	}
	return nil
}

func checkTransport(t Transport, secure *tls.Config) error {
	switch {
	case t != SCTP:
		return nil
	case secure != nil:
		return errors.New("TLS over SCTP is not supported")
	}
	return diameter.CheckSCTP()
}
