package rxwire

import (
	"fmt"
	"net"
	"net/netip"
	"sync"
)

// Server accepts links from any peer.
type Server struct {
	listener *net.TCPListener
	running  sync.WaitGroup

	mu    sync.Mutex
	links map[*Link]struct{} // nil once closed
}

// Listen serves addr, whose port may be 0. It calls up with each link that has exchanged capabilities.
func Listen(addr netip.AddrPort, self Identity, up func(*Link), handle Handler) (*Server, error) {
	listener, err := net.ListenTCP("tcp", net.TCPAddrFromAddrPort(addr))
	if err != nil {
		return nil, fmt.Errorf("simulated Diameter node: %w", err)
	}
	s := &Server{listener: listener, links: map[*Link]struct{}{}}
	s.running.Go(func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			s.running.Go(func() { s.serve(newLink(conn, self), up, handle) })
		}
	})
	return s, nil
}

func (s *Server) serve(l *Link, up func(*Link), handle Handler) {
	defer l.Close()
	s.mu.Lock()
	if s.links == nil {
		s.mu.Unlock()
		return
	}
	s.links[l] = struct{}{}
	s.mu.Unlock()

	if cer, err := l.read(); err == nil && cer.Command() == capabilities {
		l.peer = cer.Origin()
		l.Answer(cer, Success, l.capabilities()...)
		up(l)
		l.serve(handle)
	}

	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.links, l)
}

// Addr is where the server listens.
func (s *Server) Addr() netip.AddrPort { return s.listener.Addr().(*net.TCPAddr).AddrPort() }

// DropLinks ends every link without a DPR, as a crash would.
func (s *Server) DropLinks() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for l := range s.links {
		l.drop()
	}
}

// Close returns once the Handler is no longer being called.
func (s *Server) Close() {
	s.listener.Close()
	s.mu.Lock()
	for l := range s.links {
		l.drop()
	}
	s.links = nil
	s.mu.Unlock()
	s.running.Wait()
}
