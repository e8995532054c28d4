package sipfwd

import (
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"runtime"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"epsfb/internal/ops/redact"
)

// fault is a kind of trouble that is counted and logged.
type fault uint8

const (
	faultMalformed fault = iota
	faultTooLarge
	faultTooManyHops
	faultNoRoute
	faultForeignResponse
	faultUnreachable
	faultTimeout
	faultTableFull
	faultHoldExpired
	faultBadEdit
	faultNotAllowed
	faultConnectionLimit
	faultSlowPeer
	faultTLS
	faultSocket
	faultSendDropped
	faultUnavailable
	faultOverloaded
	faultPanic
	faultCount
)

var faultNames = [faultCount]string{
	faultMalformed:       "malformed",
	faultTooLarge:        "too_large",
	faultTooManyHops:     "too_many_hops",
	faultNoRoute:         "no_route",
	faultForeignResponse: "foreign_response",
	faultUnreachable:     "unreachable",
	faultTimeout:         "timeout",
	faultTableFull:       "table_full",
	faultHoldExpired:     "hold_expired",
	faultBadEdit:         "bad_edit",
	faultNotAllowed:      "not_allowed",
	faultConnectionLimit: "connection_limit",
	faultSlowPeer:        "slow_peer",
	faultTLS:             "tls",
	faultSocket:          "socket",
	faultSendDropped:     "send_dropped",
	faultUnavailable:     "unavailable",
	faultOverloaded:      "overloaded",
	faultPanic:           "panic",
}

type faultCounter struct {
	count    atomic.Uint64
	loggedAt atomic.Int64 // Unix seconds
}

// add counts one fault. At most one of a kind is logged each second, so that a flood cannot stall the readers.
func (c *faultCounter) add() (total uint64, log bool) {
	now := time.Now().Unix()
	return c.count.Add(1), c.loggedAt.Swap(now) != now
}

// tally counts a fault, and returns the logger for it if it is this second's sample.
func (p *Proxy) tally(f fault, side Side) *zap.Logger {
	if p.ctx.Err() != nil {
		return nil
	}
	total, sampled := p.faults[f].add()
	if !sampled {
		return nil
	}
	return p.log.With(zap.Stringer("side", side), zap.Uint64("total", total))
}

func (f fault) message() string { return "SIP fault: " + faultNames[f] }

func (p *Proxy) note(f fault, side Side, err error) {
	if log := p.tally(f, side); log != nil {
		log.Warn(f.message(), errorField(err))
	}
}

// note is Proxy.note for a fault of one message.
func (m *Message) note(f fault, side Side, err error) {
	if log := m.proxy.tally(f, side); log != nil {
		log.Warn(f.message(), errorField(err), zap.String("method", redact.Text(m.method)), zap.String("call_id", redact.Text(m.callID)))
	}
}

// noteStranger logs only the network of a sender that is not allowed: enough to mend the list, too little to name a UE.
func (l *listener) noteStranger(addr netip.Addr) {
	if log := l.proxy.tally(faultNotAllowed, l.side); log != nil {
		const hiddenBits, longestPrefix = 8, 48
		network, _ := addr.Prefix(min(addr.BitLen()-hiddenBits, longestPrefix))
		log.Warn(faultNotAllowed.message(), zap.Stringer("network", network))
	}
}

func errorField(err error) zap.Field {
	if err == nil {
		return zap.Skip()
	}
	return zap.String("error", redact.Text(withoutAddress(err).Error()))
}

// withoutAddress strips the addresses and names that package net puts in its errors: they may be a subscriber's.
func withoutAddress(err error) error {
	if dns, ok := errors.AsType[*net.DNSError](err); ok {
		if dns.IsNotFound {
			return errors.New("lookup: no such host")
		}
		return errors.New("lookup: no answer from the name server")
	}
	if _, ok := errors.AsType[x509.HostnameError](err); ok {
		return errors.New("the certificate is not for the host of the next hop")
	}
	if addr, ok := errors.AsType[*net.AddrError](err); ok {
		return errors.New(addr.Err)
	}
	if op, ok := errors.AsType[*net.OpError](err); ok {
		return fmt.Errorf("%s %s: %w", op.Op, op.Net, withoutAddress(op.Err))
	}
	return err
}

// contain is deferred around the work on one message, so that a panic costs no more than that.
func (p *Proxy) contain() {
	cause := recover()
	if cause == nil {
		return
	}
	total, log := p.faults[faultPanic].add()
	if !log {
		return
	}
	// Only the runtime's own panic values are known to hold nothing from the message.
	text := fmt.Sprintf("%T", cause)
	if err, ok := cause.(runtime.Error); ok {
		text = err.Error()
	}
	p.log.Error(faultPanic.message(), zap.Uint64("total", total), zap.String("cause", text), zap.Stack("stack"))
}
