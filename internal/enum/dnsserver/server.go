package dnsserver

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"
	"go.uber.org/zap"

	"epsfb/internal/config"
	"epsfb/internal/enum/numbers"
	"epsfb/internal/wire/quickio"
)

const (
	receiveBuffer = 4 << 20 // some thousands of queries, so that a burst is not lost
	errorPause    = 50 * time.Millisecond
)

// Server answers on UDP and TCP.
type Server struct {
	cfg  config.ENUMDNS
	zone *Zone
	wire *wireZone
	view func() *numbers.View
	log  *zap.Logger

	udp *net.UDPConn
	tcp *net.TCPListener

	transferSlots chan struct{}
	changed       []chan struct{} // one for each secondary
	replies       [dns.RcodeBadVers + 1]atomic.Uint64
	transfers     atomic.Uint64
}

// Listen binds the sockets. view returns what to answer from, and is called for each query.
func Listen(cfg config.ENUMServer, view func() *numbers.View, log *zap.Logger) (*Server, error) {
	s := &Server{cfg: cfg.DNS, zone: NewZone(cfg), view: view, log: log, transferSlots: make(chan struct{}, maxTransfers)}
	var err error
	if s.wire, err = newWireZone(s.zone); err != nil {
		return nil, fmt.Errorf("suffix: %w", err)
	}
	for range cfg.DNS.Notify {
		s.changed = append(s.changed, make(chan struct{}, 1))
	}
	// A port that the system chose for TCP may be taken for UDP.
	const tries = 20
	for range tries {
		if err = s.bind(); err == nil || cfg.DNS.Listen.Port() != 0 {
			break
		}
	}
	if err != nil {
		return nil, fmt.Errorf("dns.listen: %w", err)
	}
	return s, nil
}

func (s *Server) bind() (err error) {
	family := ""
	if s.cfg.Listen.Addr().Is4() {
		family = "4" // or 0.0.0.0 would open IPv6 too
	}
	if s.tcp, err = net.ListenTCP("tcp"+family, net.TCPAddrFromAddrPort(s.cfg.Listen)); err != nil {
		return err
	}
	if s.udp, err = net.ListenUDP("udp"+family, net.UDPAddrFromAddrPort(s.Addr())); err != nil {
		s.tcp.Close()
		return err
	}
	_ = s.udp.SetReadBuffer(receiveBuffer) // the system's limit will do otherwise
	return nil
}

// Addr returns the bound address.
func (s *Server) Addr() netip.AddrPort {
	return netip.AddrPortFrom(s.cfg.Listen.Addr(), s.tcp.Addr().(*net.TCPAddr).AddrPort().Port())
}

// Serve answers until ctx ends, and then closes the sockets.
func (s *Server) Serve(ctx context.Context) {
	var work sync.WaitGroup
	work.Go(s.serveUDP)
	work.Go(func() { s.serveTCP(ctx) })
	for i, secondary := range s.cfg.Notify {
		work.Go(func() { s.keepNotified(ctx, secondary, s.changed[i]) })
	}
	<-ctx.Done()
	s.udp.Close()
	s.tcp.Close()
	work.Wait()
}

func (s *Server) serveUDP() {
	r := responder{Server: s}
	for {
		socket, err := quickio.NewUDP(s.udp)
		if err == nil {
			err = socket.Serve(func(message []byte, from netip.AddrPort) {
				if reply, _ := r.respond(message, from.Addr()); reply != nil {
					_ = socket.Send(reply, from) // the client asks again
				}
			})
		}
		if errors.Is(err, net.ErrClosed) {
			return
		}
		s.log.Warn("cannot read a DNS query", zap.Error(err))
		time.Sleep(errorPause)
	}
}

// Replies counts the replies sent, by the name of their rcode.
func (s *Server) Replies() map[string]uint64 {
	counts := map[string]uint64{"BADVERS": s.replies[dns.RcodeBadVers].Load()} // the library names this code BADSIG
	for _, rcode := range []int{dns.RcodeSuccess, dns.RcodeFormatError, dns.RcodeNameError, dns.RcodeNotImplemented, dns.RcodeRefused, dns.RcodeNotAuth} {
		counts[dns.RcodeToString[rcode]] = s.replies[rcode].Load()
	}
	return counts
}

// Transfers counts the zone transfers that were completed.
func (s *Server) Transfers() uint64 { return s.transfers.Load() }
