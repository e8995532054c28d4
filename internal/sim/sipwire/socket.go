package sipwire

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"sync"

	"github.com/emiago/sipgo/sip"
)

// Socket is a SIP node's port, on UDP or on TCP. It sends only where it is told to, never to an address in a message.
type Socket struct {
	transport string
	addr      netip.AddrPort
	handle    func(m *Message, from netip.AddrPort)
	udp       *net.UDPConn
	tcp       *net.TCPListener
	readers   sync.WaitGroup

	mu      sync.Mutex
	streams map[netip.AddrPort]*net.TCPConn // nil once closed
}

// Listen opens a free port of ip for "udp" or "tcp". It calls handle for each message, in the order of its connection,
// and drops what does not parse.
func Listen(transport string, ip netip.Addr, handle func(m *Message, from netip.AddrPort)) (*Socket, error) {
	return ListenAt(transport, netip.AddrPortFrom(ip, 0), handle)
}

// ListenAt is Listen on a given port.
func ListenAt(transport string, addr netip.AddrPort, handle func(m *Message, from netip.AddrPort)) (*Socket, error) {
	s := &Socket{transport: transport, handle: handle, streams: map[netip.AddrPort]*net.TCPConn{}}
	var err error
	if transport == "tcp" {
		if s.tcp, err = net.ListenTCP("tcp", net.TCPAddrFromAddrPort(addr)); err != nil {
			return nil, fmt.Errorf("simulated SIP node: %w", err)
		}
		s.addr = s.tcp.Addr().(*net.TCPAddr).AddrPort()
		s.readers.Go(s.accept)
		return s, nil
	}
	if s.udp, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(addr)); err != nil {
		return nil, fmt.Errorf("simulated SIP node: %w", err)
	}
	_ = s.udp.SetReadBuffer(4 << 20) // with a smaller buffer, bursts cost retransmissions and no more
	s.addr = s.udp.LocalAddr().(*net.UDPAddr).AddrPort()
	s.readers.Go(s.readDatagrams)
	return s, nil
}

// Addr is where the socket listens.
func (s *Socket) Addr() netip.AddrPort { return s.addr }

// Via is the socket's Via value, without a branch.
func (s *Socket) Via() string { return Via(s.transport, s.addr) }

// Route is the loose route to the socket.
func (s *Socket) Route() string { return Route(s.transport, s.addr) }

// Contact is the Contact value of a user agent on the socket.
func (s *Socket) Contact() string { return strings.Replace(s.Route(), ";lr", "", 1) }

// Send writes one message. On TCP it uses the connection to or from that address, or opens one.
func (s *Socket) Send(data []byte, to netip.AddrPort) error {
	if s.udp != nil {
		_, err := s.udp.WriteToUDPAddrPort(data, to)
		return err
	}
	s.mu.Lock()
	conn := s.streams[to]
	s.mu.Unlock()
	if conn == nil {
		var err error
		if conn, err = net.DialTCP("tcp", nil, net.TCPAddrFromAddrPort(to)); err != nil {
			return err
		}
		s.adopt(conn)
	}
	_, err := conn.Write(data)
	return err
}

// Close returns once handle is no longer being called.
func (s *Socket) Close() {
	if s.udp != nil {
		s.udp.Close()
	} else {
		s.tcp.Close()
	}
	s.mu.Lock()
	for _, conn := range s.streams {
		conn.Close()
	}
	s.streams = nil
	s.mu.Unlock()
	s.readers.Wait()
}

func (s *Socket) readDatagrams() {
	buf := make([]byte, 1<<16)
	for {
		n, from, err := s.udp.ReadFromUDPAddrPort(buf)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if m, err := Parse(buf[:n]); err == nil {
			s.handle(m, from)
		}
	}
}

func (s *Socket) accept() {
	for {
		conn, err := s.tcp.AcceptTCP()
		if err != nil {
			return
		}
		s.adopt(conn)
	}
}

func (s *Socket) adopt(conn *net.TCPConn) {
	peer := conn.RemoteAddr().(*net.TCPAddr).AddrPort()
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.streams == nil {
		conn.Close()
		return
	}
	s.streams[peer] = conn
	s.readers.Go(func() {
		s.readStream(conn, peer)
		conn.Close()
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.streams, peer)
	})
}

func (s *Socket) readStream(conn *net.TCPConn, peer netip.AddrPort) {
	stream := parser.NewSIPStream()
	defer stream.Close()
	buf := make([]byte, 1<<15)
	for {
		n, err := conn.Read(buf)
		if err != nil {
			return
		}
		err = stream.ParseSIPStream(buf[:n], func(m sip.Message) { s.handle(convert(m), peer) })
		if err != nil && !errors.Is(err, sip.ErrParseSipPartial) {
			return
		}
	}
}
