// Package admin is epsfb's HTTP server: metrics, probes, controls and the status page.
package admin

import (
	"context"
	"errors"
	"net"
	"net/http"
	"net/netip"
	"sync/atomic"
	"syscall"
	"time"

	"go.uber.org/zap"

	"epsfb/internal/config"
)

const writeTimeout = 30 * time.Second

// Server serves one Backend.
type Server struct {
	http *http.Server
	addr netip.AddrPort
	done chan struct{}

	listener *net.TCPListener
	open     atomic.Int64 // connections
}

// Listen binds cfg.Listen and serves until Shutdown.
func Listen(cfg config.HTTP, backend Backend, log *zap.Logger) (*Server, error) {
	network := "tcp"
	if cfg.Listen.Addr().Is4() {
		network = "tcp4" // or 0.0.0.0 would open IPv6 too
	}
	listener, err := net.ListenTCP(network, net.TCPAddrFromAddrPort(cfg.Listen))
	if err != nil {
		return nil, err
	}
	return Serve(listener, cfg, backend, log), nil
}

// Serve is Listen with a listener that is already bound.
func Serve(listener *net.TCPListener, cfg config.HTTP, backend Backend, log *zap.Logger) *Server {
	s := &Server{
		listener: listener,
		http: &http.Server{
			Handler:           routes(cfg, backend, log),
			ReadHeaderTimeout: 5 * time.Second,
			ReadTimeout:       10 * time.Second,
			WriteTimeout:      writeTimeout, // net/http/pprof extends it for a profile
			IdleTimeout:       2 * time.Minute,
			MaxHeaderBytes:    32 << 10,
			ErrorLog:          zap.NewStdLog(log),
		},
		addr: netip.AddrPortFrom(cfg.Listen.Addr(), listener.Addr().(*net.TCPAddr).AddrPort().Port()),
		done: make(chan struct{}),
	}
	s.http.ConnState = s.count
	go func() {
		defer close(s.done)
		if err := s.http.Serve(listener); !errors.Is(err, http.ErrServerClosed) && !errors.Is(err, net.ErrClosed) {
			log.Error("the HTTP server stopped", zap.Error(err))
		}
	}()
	return s
}

func (s *Server) count(_ net.Conn, state http.ConnState) {
	switch state {
	case http.StateNew:
		s.open.Add(1)
	case http.StateClosed, http.StateHijacked:
		s.open.Add(-1)
	case http.StateActive, http.StateIdle:
	}
}

// Detach passes the listener to give, where new connections then wait, and stops. Those that were accepted have a moment
// to be served: http.Server.Shutdown would drop one whose request it has not read yet.
func (s *Server) Detach(give func(syscall.Conn) error) error {
	const patience = 100 * time.Millisecond
	err := give(s.listener)
	_ = s.listener.Close()
	<-s.done
	s.http.SetKeepAlivesEnabled(false)
	for deadline := time.Now().Add(patience); s.open.Load() > 0 && time.Now().Before(deadline); {
		time.Sleep(time.Millisecond)
	}
	_ = s.http.Close() // only a listener can fail it
	return err
}

// Addr returns the bound address.
func (s *Server) Addr() netip.AddrPort { return s.addr }

// Shutdown lets the requests in progress finish, and cuts them off after a second or when ctx ends.
// A browser's spare connection, which never sends a request, must not hold up the process.
func (s *Server) Shutdown(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	err := s.http.Shutdown(ctx)
	if err != nil {
		err = s.http.Close()
	}
	<-s.done
	return err
}
