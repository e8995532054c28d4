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
	maxIdentity      = 255 // a DNS name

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

// Accept waits for the CER on a connection that a peer opened. On failure it closes the connection.
func (n *Node) Accept(conn net.Conn) (*Link, error) {
	return n.handshake(conn, clientQueue, func(l *Link) error {
		cer, err := l.in.Next()
		switch {
		case err != nil:
			return fmt.Errorf("read CER: %w", err)
		case cer.Command() != diam.CapabilitiesExchange || !cer.IsRequest():
			return fmt.Errorf("peer sent command %d in place of a CER", cer.Command())
		}
		result, err := l.learn(cer)
		l.cea = n.Answer(cer, result, n.capabilities(conn)...)
		if err != nil {
			l.greet()
		}
		return err
	})
}

func (n *Node) handshake(conn net.Conn, queue int, exchange func(*Link) error) (*Link, error) {
	l := newLink(n, conn, queue)
	timer := time.AfterFunc(n.Handshake, l.Close) // not a deadline, which SCTP lacks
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
	switch {
	case len(host) == 0 || len(realm) == 0:
		return diam.MissingAVP, errors.New("peer gave no Origin-Host or no Origin-Realm")
	case len(host) > maxIdentity || len(realm) > maxIdentity:
		return diam.InvalidAVPValue, fmt.Errorf("peer's Origin-Host or Origin-Realm is over %d bytes", maxIdentity)
	case !l.node.sharesApplication(m.Body()):
		return diam.NoCommonApplication, fmt.Errorf("peer %q offers neither application %d nor relay", host, l.node.Application)
	}
	l.Host, l.Realm = string(host), string(realm)
	return diam.Success, nil
}

func (n *Node) sharesApplication(body Group) bool {
	for a := range body.All() {
		if a.Key() == avp.VendorSpecificApplicationID {
			a = a.Group().Find(avp.AuthApplicationID)
		} else if a.Key() != avp.AuthApplicationID && a.Key() != avp.AcctApplicationID {
			continue
		}
		if a.Is(n.Application) || a.Is(relayApplication) {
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
	return append(avps,
		Unsigned(avp.VendorID, 0),
		Optional(Octets(avp.ProductName, "epsfb")),
		Unsigned(avp.SupportedVendorID, n.Vendor),
		Unsigned(avp.AuthApplicationID, n.Application),
		Grouped(avp.VendorSpecificApplicationID,
			Unsigned(avp.VendorID, n.Vendor), Unsigned(avp.AuthApplicationID, n.Application)))
}
