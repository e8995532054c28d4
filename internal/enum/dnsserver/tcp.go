package dnsserver

import (
	"bufio"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/miekg/dns"
	"go.uber.org/zap"
)

const (
	maxConnections = 1024
	// maxStrangers is how many of them may come from outside the allow lists, only to be refused.
	maxStrangers = 16
	maxTransfers = 4
	idleTimeout  = 10 * time.Second // RFC 7766 clause 6.2.3
	writeTimeout = 30 * time.Second
	// transferMessageSize, before compression, keeps every name within reach of a compression pointer.
	transferMessageSize = 16 << 10
)

func (s *Server) serveTCP(ctx context.Context) {
	var connections sync.WaitGroup
	defer connections.Wait()
	known, strangers := make(chan struct{}, maxConnections-maxStrangers), make(chan struct{}, maxStrangers)
	for {
		conn, err := s.tcp.AcceptTCP()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			s.log.Warn("cannot accept a DNS connection", zap.Error(err))
			time.Sleep(errorPause)
			continue
		}
		slots, from := strangers, conn.RemoteAddr().(*net.TCPAddr).AddrPort().Addr()
		if contains(s.cfg.Allow, from) || contains(s.cfg.AllowTransfer, from) {
			slots = known
		}
		select {
		case slots <- struct{}{}:
			connections.Go(func() {
				defer func() { <-slots }()
				s.serveConnection(ctx, conn, from)
			})
		default:
			s.log.Warn("too many DNS connections", zap.Stringer("client", from))
			conn.Close()
		}
	}
}

func (s *Server) serveConnection(ctx context.Context, conn net.Conn, from netip.Addr) {
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	r, in := responder{Server: s, overTCP: true}, bufio.NewReader(conn)
	var message []byte
	for {
		var length [2]byte
		_ = conn.SetReadDeadline(time.Now().Add(idleTimeout)) // fails only if the read will
		if _, err := io.ReadFull(in, length[:]); err != nil {
			return
		}
		size := int(uint16At(length[:], 0))
		message = slices.Grow(message[:0], size)[:size]
		if _, err := io.ReadFull(in, message); err != nil {
			return
		}
		reply, transfer := r.respond(message, from)
		if transfer {
			if err := s.transfer(ctx, conn, message); err != nil {
				s.log.Warn("a zone transfer failed", zap.Stringer("client", from), zap.Error(err))
				return
			}
		} else if reply == nil || writeFrame(conn, reply) != nil {
			return
		}
	}
}

func writeFrame(conn net.Conn, message []byte) error {
	_ = conn.SetWriteDeadline(time.Now().Add(writeTimeout)) // fails only if the write will
	frame := net.Buffers{binary.BigEndian.AppendUint16(nil, uint16(len(message))), message}
	_, err := frame.WriteTo(conn)
	return err
}

// transfer sends the whole zone as it is at this moment (RFC 5936). That also answers IXFR (RFC 1995 clause 4).
func (s *Server) transfer(ctx context.Context, conn net.Conn, message []byte) error {
	var request dns.Msg
	if err := request.Unpack(message); err != nil {
		return err
	}
	select {
	case s.transferSlots <- struct{}{}:
		defer func() { <-s.transferSlots }()
	case <-ctx.Done():
		return ctx.Err()
	}
	view, reply, size := s.view(), new(dns.Msg).SetReply(&request), 0
	reply.Authoritative, reply.Compress = true, true
	send := func() error {
		packed, err := reply.Pack()
		if err != nil {
			return err
		}
		reply.Answer, size = reply.Answer[:0], 0
		return writeFrame(conn, packed)
	}
	if !hasSerial(&request, view.Serial) {
		for rr := range s.zone.records(view) {
			reply.Answer = append(reply.Answer, rr)
			if size += dns.Len(rr); size < transferMessageSize {
				continue
			}
			if err := send(); err != nil {
				return err
			}
		}
	}
	reply.Answer = append(reply.Answer, s.zone.soa(view.Serial))
	if err := send(); err != nil {
		return err
	}
	s.transfers.Add(1)
	return nil
}

// hasSerial reports whether an IXFR request comes from a secondary that is up to date.
func hasSerial(request *dns.Msg, serial uint32) bool {
	if request.Question[0].Qtype != dns.TypeIXFR || len(request.Ns) != 1 {
		return false
	}
	soa, ok := request.Ns[0].(*dns.SOA)
	return ok && soa.Serial == serial
}
