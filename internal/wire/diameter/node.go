package diameter

import (
	"encoding/binary"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/fiorix/go-diameter/v4/diam/avp"
	"github.com/fiorix/go-diameter/v4/diam/datatype"

	"epsfb/internal/wire/outbox"
)

// Settings describe the local end of every link.
type Settings struct {
	Host, Realm         string
	Vendor, Application uint32        // the one application that is advertised
	OtherVendors        []uint32      // further vendors whose AVPs the application uses
	Watchdog            time.Duration // Tw of RFC 3539
	Handshake           time.Duration // bounds the capabilities exchange
	Write               time.Duration // bounds the wait for a peer that is not reading
}

// Node is the local Diameter node. It sends no Origin-State-Id: a new one after a restart would let peers drop
// the sessions of calls in progress (RFC 6733 clause 8.16).
type Node struct {
	Settings
	hopByHop, endToEnd atomic.Uint32
	burst              outbox.Burst
}

// NewNode returns a node with fresh identifiers.
func NewNode(s Settings) *Node {
	n := &Node{Settings: s}
	n.hopByHop.Store(rand.Uint32())
	// The time in the high 12 bits keeps identifiers apart across a restart (RFC 6733 clause 3).
	n.endToEnd.Store(uint32(time.Now().Unix())<<20 | rand.Uint32N(1<<20))
	return n
}

// NextHopByHop returns an identifier that is unique on all of the node's links.
func (n *Node) NextHopByHop() uint32 { return n.hopByHop.Add(1) }

// NextEndToEnd returns an identifier for a request that the node originates.
func (n *Node) NextEndToEnd() uint32 { return n.endToEnd.Add(1) }

// Request builds a request of the node's application, with Session-Id and origin before the given AVPs.
func (n *Node) Request(command uint32, session string, avps ...*diam.AVP) Message {
	m := n.header(command, diam.RequestFlag|diam.ProxiableFlag, n.Application).AppendString(avp.SessionID, session)
	return n.finish(m, avps)
}

func (n *Node) baseRequest(command uint32, avps ...*diam.AVP) Message {
	return n.finish(n.header(command, diam.RequestFlag, 0), avps)
}

func (n *Node) header(command uint32, flags uint8, application uint32) Message {
	h := diam.Header{
		Version: 1, CommandFlags: flags, CommandCode: command, ApplicationID: application,
		HopByHopID: n.NextHopByHop(), EndToEndID: n.NextEndToEnd(),
	}
	m := make(Message, HeaderSize, 512)
	h.SerializeTo(m)
	return m
}

func (n *Node) finish(m Message, avps []*diam.AVP) Message {
	m = m.AppendString(avp.OriginHost, n.Host).AppendString(avp.OriginRealm, n.Realm)
	for _, a := range avps {
		m = append(m, Encode(a)...)
	}
	m.Seal()
	return m
}

// Answer builds the node's own answer to a request (RFC 6733 clause 6.2).
func (n *Node) Answer(request Message, result uint32, avps ...*diam.AVP) Message {
	m := append(make(Message, 0, 256), request[:HeaderSize]...)
	m[4] &= diam.ProxiableFlag
	if IsProtocolError(result) {
		m[4] |= diam.ErrorFlag
	}
	if session := request.Body().Find(avp.SessionID); session != nil {
		m = m.Append(session)
	}
	m = binary.BigEndian.AppendUint32(m, avp.ResultCode)
	m = binary.BigEndian.AppendUint32(m, avp.Mbit<<24|12)
	m = binary.BigEndian.AppendUint32(m, result)
	if request.Command() == diam.AA {
		m = append(m, Encode(Unsigned(avp.AuthApplicationID, request.Application()))...)
	}
	m = n.finish(m, avps)
	for a := range request.Body().All() {
		if a.Key() == avp.ProxyInfo {
			m = m.Append(a)
		}
	}
	m.Seal()
	return m
}

// IsSuccess reports whether a result is of the 2xxx class.
func IsSuccess(result uint32) bool { return result/1000 == 2 }

// IsProtocolError reports whether a result is of the 3xxx class, which comes from routing and not from the application.
func IsProtocolError(result uint32) bool { return result/1000 == 3 }

// NewAVP returns an AVP with the M bit, and with the V bit if the key has a vendor.
func NewAVP(key Key, data datatype.Type) *diam.AVP {
	flags, vendor := uint8(avp.Mbit), uint32(key>>32)
	if vendor != 0 {
		flags |= avp.Vbit
	}
	return diam.NewAVP(uint32(key), flags, vendor, data)
}

// Unsigned returns an Unsigned32 or Enumerated AVP.
func Unsigned(key Key, v uint32) *diam.AVP { return NewAVP(key, datatype.Unsigned32(v)) }

// Octets returns an AVP of any of the string types.
func Octets(key Key, v string) *diam.AVP { return NewAVP(key, datatype.OctetString(v)) }

// Grouped returns a grouped AVP.
func Grouped(key Key, members ...*diam.AVP) *diam.AVP {
	return NewAVP(key, &diam.GroupedAVP{AVP: members})
}

// Optional clears the M bit.
func Optional(a *diam.AVP) *diam.AVP {
	a.Flags &^= avp.Mbit
	return a
}

// Failed returns a Failed-AVP that names an AVP by the start of its header, which may be cut short, and gives
// it no value (RFC 6733 clause 7.1.5).
func Failed(header []byte) *diam.AVP {
	a := make(AVP, 12)
	copy(a, header)
	a = a[:a.headerSize()]
	putUint24(a[4:], len(a))
	return Octets(avp.FailedAVP, string(a))
}

// Encode returns the padded bytes of an AVP.
func Encode(a *diam.AVP) []byte {
	b, _ := a.Serialize() // fails only for an AVP without data, which the constructors here cannot make
	return b
}
