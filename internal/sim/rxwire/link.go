package rxwire

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/fiorix/go-diameter/v4/diam/dict"
)

const (
	maxMessage = 1 << 16
	maxQueued  = 1 << 14
	// exchangeLimit bounds the connection and the capabilities exchange.
	exchangeLimit = 10 * time.Second
)

// Identity names a Diameter node.
type Identity struct{ Host, Realm string }

// Handler hears every message but the link's own CER, CEA, DWR and DPR, on the goroutine that reads the link.
type Handler func(*Link, *Message)

// Link is a Diameter connection. It answers watchdogs, and sends none unless told to. Sending never blocks: a message for a closed link
// is lost, and a peer that stops reading loses the link.
type Link struct {
	self, peer Identity
	conn       net.Conn
	in         *bufio.Reader
	out        chan []byte
	closed     chan struct{}
	closing    sync.Once
	running    sync.WaitGroup
	graceful   atomic.Bool
}

// lastID numbers requests. It begins with the time, as RFC 6733 section 3 advises for End-to-End Identifiers.
var lastID atomic.Uint32

func init() { lastID.Store(uint32(time.Now().Unix()) << 20) }

func newLink(conn net.Conn, self Identity) *Link {
	_ = conn.SetReadDeadline(time.Now().Add(exchangeLimit)) // fails only on a closed connection, as the next read will
	l := &Link{self: self, conn: conn, in: bufio.NewReader(conn), out: make(chan []byte, maxQueued), closed: make(chan struct{})}
	l.running.Go(l.write)
	return l
}

// Dial connects and exchanges capabilities.
func Dial(addr netip.AddrPort, self Identity, handle Handler) (*Link, error) {
	conn, err := net.DialTimeout("tcp", addr.String(), exchangeLimit)
	if err != nil {
		return nil, fmt.Errorf("simulated Diameter node: %w", err)
	}
	l := newLink(conn, self)
	l.askPeer(capabilities, l.capabilities())
	cea, err := l.read()
	if err == nil && cea.Result() != Success {
		err = fmt.Errorf("result %d", cea.Result())
	}
	if err != nil {
		l.Close()
		return nil, fmt.Errorf("capabilities exchange with %s: %w", addr, err)
	}
	l.peer = cea.Origin()
	l.running.Go(func() { l.serve(handle) })
	return l, nil
}

// Peer is the node at the other end.
func (l *Link) Peer() Identity { return l.peer }

// Closed is closed when the link has ended.
func (l *Link) Closed() <-chan struct{} { return l.closed }

// Up reports whether the link has not ended.
func (l *Link) Up() bool {
	select {
	case <-l.closed:
		return false
	default:
		return true
	}
}

// Disconnected reports whether the peer has sent a DPR.
func (l *Link) Disconnected() bool { return l.graceful.Load() }

// Close drops the connection without a DPR. A Handler must not call it.
func (l *Link) Close() {
	l.drop()
	l.running.Wait()
}

func (l *Link) drop() {
	l.closing.Do(func() {
		close(l.closed)
		l.conn.Close()
	})
}

// RequestID is both the Hop-by-Hop and the End-to-End Identifier of a request.
type RequestID uint32

// Request sends an Rx request. The host of its destination may be empty.
func (l *Link) Request(command Command, session string, to Identity, avps ...*AVP) RequestID {
	id := RequestID(lastID.Add(1))
	l.request(id, 0, command, session, to, avps)
	return id
}

// Repeat sends a request again, marked as a possible duplicate (RFC 6733 section 5.5.4).
func (l *Link) Repeat(id RequestID, command Command, session string, to Identity, avps ...*AVP) {
	l.request(id, diam.RetransmittedFlag, command, session, to, avps)
}

func (l *Link) request(id RequestID, flags uint8, command Command, session string, to Identity, avps AVPs) {
	all := append(AVPs{SessionID.Text(session), AuthApplicationID.Number(application)}, l.origin()...)
	all = append(all, DestinationRealm.Text(to.Realm))
	if to.Host != "" {
		all = append(all, DestinationHost.Text(to.Host))
	}
	l.send(diam.Header{
		CommandFlags: diam.RequestFlag | diam.ProxiableFlag | flags, CommandCode: uint32(command), ApplicationID: application,
		HopByHopID: uint32(id), EndToEndID: uint32(id),
	}, append(all, avps...))
}

// Answer answers a request (RFC 6733 section 6.2). Results that TS 29.214 defines go in Experimental-Result.
func (l *Link) Answer(request *Message, result uint32, avps ...*AVP) {
	header := *request.header
	header.CommandFlags &= diam.ProxiableFlag
	if result/1000 == 3 {
		header.CommandFlags |= diam.ErrorFlag
	}
	all := request.All(SessionID)
	if request.Command() == AA {
		all = append(all, AuthApplicationID.Number(application))
	}
	if result >= 5061 {
		all = append(all, ExperimentalResult.Group(VendorID.Number(vendor3GPP), ExperimentalResultCode.Number(result)))
	} else {
		all = append(all, ResultCode.Number(result))
	}
	all = append(append(all, l.origin()...), avps...)
	l.send(header, append(all, request.All(ProxyInfo)...))
}

// Watchdog sends a DWR. The Handler hears the DWA.
func (l *Link) Watchdog() { l.askPeer(watchdog, nil) }

// Disconnect sends a DPR. The Handler hears the DPA.
func (l *Link) Disconnect() {
	const doNotWantToTalk = 2
	l.askPeer(disconnect, AVPs{DisconnectCause.Number(doNotWantToTalk)})
}

func (l *Link) askPeer(command Command, avps AVPs) {
	id := lastID.Add(1)
	l.send(diam.Header{CommandFlags: diam.RequestFlag, CommandCode: uint32(command), HopByHopID: id, EndToEndID: id},
		append(l.origin(), avps...))
}

func (l *Link) origin() AVPs {
	return AVPs{OriginHost.Text(l.self.Host), OriginRealm.Text(l.self.Realm)}
}

func (l *Link) capabilities() AVPs {
	ip := l.conn.LocalAddr().(*net.TCPAddr).AddrPort().Addr().Unmap()
	family := "\x00\x02"
	if ip.Is4() {
		family = "\x00\x01"
	}
	return AVPs{
		HostIPAddress.Text(family + string(ip.AsSlice())), VendorID.Number(0), ProductName.Text("epsfb simulator"),
		SupportedVendorID.Number(vendor3GPP),
		VendorApplicationID.Group(VendorID.Number(vendor3GPP), AuthApplicationID.Number(application)),
	}
}

func (l *Link) send(header diam.Header, avps AVPs) {
	header.Version = 1
	m := diam.Message{Header: &header, AVP: avps}
	header.MessageLength = uint32(m.Len())
	frame, err := m.Serialize()
	if err != nil {
		l.drop()
		return
	}
	select {
	case l.out <- frame:
	default:
		l.drop()
	}
}

func (l *Link) write() {
	w := bufio.NewWriter(l.conn)
	for {
		select {
		case <-l.closed:
			return
		case frame := <-l.out:
			_, err := w.Write(frame)
			if err == nil && len(l.out) == 0 {
				err = w.Flush()
			}
			if err != nil {
				l.drop()
			}
		}
	}
}

func (l *Link) read() (*Message, error) {
	start, err := l.in.Peek(4)
	if err != nil {
		return nil, err
	}
	length := binary.BigEndian.Uint32(start) & 0xFFFFFF
	if start[0] != 1 || length < diam.HeaderLength || length > maxMessage {
		return nil, fmt.Errorf("not a Diameter message of at most %d bytes: it begins %x", maxMessage, start)
	}
	frame := make([]byte, length)
	if _, err := io.ReadFull(l.in, frame); err != nil {
		return nil, err
	}
	m, err := diam.ReadMessage(bytes.NewReader(frame), dict.Default)
	// The dictionary gives a few AVPs a wrong size, and the rest of such a message is sound.
	if err != nil && (m == nil || m.DecodeErr == nil) {
		return nil, err
	}
	return &Message{AVPs: m.AVP, Raw: frame, header: m.Header}, nil
}

func (l *Link) serve(handle Handler) {
	defer l.drop()
	_ = l.conn.SetReadDeadline(time.Time{})
	for {
		m, err := l.read()
		switch {
		case err != nil:
			return
		case m.IsRequest() && m.Command() == watchdog:
			l.Answer(m, Success)
		case m.IsRequest() && m.Command() == disconnect:
			l.graceful.Store(true)
			l.Answer(m, Success)
		default:
			handle(l, m)
		}
	}
}
