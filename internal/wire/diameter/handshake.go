package diameter

import (
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/fiorix/go-diameter/v4/diam/avp"
	"github.com/fiorix/go-diameter/v4/diam/datatype"
)

const (
	relayApplication = 0xFFFFFFFF
	// MaxIdentity bounds a host or a realm, which is a DNS name.
	MaxIdentity = 255

	// The bytes that may wait for a slow peer. A server's queue has room for all that fails over from another.
	clientQueue = 4 << 20
	serverQueue = 32 << 20
)

// Connect sends a CER on a connection that we dialled and waits for the CEA. On failure it closes the connection.
func (n *Node) Connect(conn net.Conn) (*Link, error) {
	return n.handshake(conn, serverQueue, func(l *Link) error {
		if err := l.Send(n.baseRequest(diam.CapabilitiesExchange, n.capabilities(conn)...)); err != nil {
			return fmt.Errorf("send CER: %w", err)
		}
		cea, err := l.in.Next()
		switch {
		case err != nil:
			return fmt.Errorf("read CEA: %w", err)
		case cea.Command() != diam.CapabilitiesExchange || cea.IsRequest():
			return fmt.Errorf("peer sent command %d in place of a CEA", cea.Command())
		case !IsSuccess(cea.Result()):
			return fmt.Errorf("peer refused the CER of %s with result %d", n.Host, cea.Result())
		}
		_, err = l.learn(cea)
		return err
	})
}

// Role is what a peer that has dialled in is to us.
type Role uint8

// The roles.
const (
	Stranger Role = iota // it is refused
	Client               // it sends us most of the requests
	Server               // we send it most of the requests
)

// Accept waits for the CER on a connection that a peer opened, and asks roleOf about its Origin-Host.
// On failure it closes the connection.
func (n *Node) Accept(conn net.Conn, roleOf func(host string) Role) (*Link, error) {
	return n.handshake(conn, clientQueue, func(l *Link) error {
		cer, err := l.in.Next()
		switch {
		case err != nil:
			return fmt.Errorf("read CER: %w", err)
		case cer.Command() != diam.CapabilitiesExchange || !cer.IsRequest():
			return fmt.Errorf("peer sent command %d in place of a CER", cer.Command())
		}
		result, err := l.learn(cer)
		if err == nil {
			switch roleOf(l.Host) {
			case Stranger:
				result, err = diam.UnknownPeer, fmt.Errorf("no peer is configured to dial in as %q", l.Host)
			case Server:
				l.out = n.newOutbox(conn, serverQueue) // the first one has sent nothing
			case Client:
			}
		}
		l.cea = n.Answer(cer, result, n.capabilities(conn)...)
		if err != nil {
			l.greet()
		}
		return err
	})
}

func (n *Node) handshake(conn net.Conn, queue int, exchange func(*Link) error) (*Link, error) {
	l := newLink(n, conn, queue)
	timer := time.AfterFunc(n.Handshake, func() { _ = conn.Close() }) // not a deadline, which SCTP lacks
	err := exchange(l)
	if !timer.Stop() {
		err = fmt.Errorf("no capabilities exchange within %s", n.Handshake)
	}
	if err != nil {
		l.Close()
		return nil, err
	}
	return l, nil
}

// learn takes the peer's identity from its CER or CEA, and returns the result that a CER deserves.
func (l *Link) learn(m Message) (uint32, error) {
	host, realm := m.Body().Find(avp.OriginHost).Data(), m.Body().Find(avp.OriginRealm).Data()
	relay := advertises(m.Body(), relayApplication)
	switch {
	case len(host) == 0 || len(realm) == 0:
		return diam.MissingAVP, errors.New("peer gave no Origin-Host or no Origin-Realm")
	case len(host) > MaxIdentity || len(realm) > MaxIdentity:
		return diam.InvalidAVPValue, fmt.Errorf("peer's Origin-Host or Origin-Realm is over %d bytes", MaxIdentity)
	case !relay && !advertises(m.Body(), l.node.Application):
		return diam.NoCommonApplication, fmt.Errorf("peer %q offers neither application %d nor relay", host, l.node.Application)
	}
	stateID, _ := m.Body().Find(avp.OriginStateID).Uint32()
	l.Identity = Identity{Host: string(host), Realm: string(realm), StateID: stateID, Relay: relay}
	return diam.Success, nil
}

func advertises(body Group, application uint32) bool {
	for a := range body.All() {
		if a.Key() == avp.VendorSpecificApplicationID {
			a = a.Group().Find(avp.AuthApplicationID)
		} else if a.Key() != avp.AuthApplicationID && a.Key() != avp.AcctApplicationID {
			continue
		}
		if a.Is(application) {
			return true
		}
	}
	return false
}

func (n *Node) capabilities(conn net.Conn) []*diam.AVP {
	var avps []*diam.AVP
	for _, local := range Addresses(conn.LocalAddr()) {
		avps = append(avps, NewAVP(avp.HostIPAddress, datatype.Address(local.Addr().AsSlice())))
	}
	avps = append(avps,
		Unsigned(avp.VendorID, 0),
		Optional(Octets(avp.ProductName, "epsfb")),
		Unsigned(avp.SupportedVendorID, n.Vendor))
	for _, vendor := range n.OtherVendors {
		avps = append(avps, Unsigned(avp.SupportedVendorID, vendor))
	}
	return append(avps,
		Unsigned(avp.AuthApplicationID, n.Application),
		Grouped(avp.VendorSpecificApplicationID,
			Unsigned(avp.VendorID, n.Vendor), Unsigned(avp.AuthApplicationID, n.Application)))
}
