package sipfwd

import (
	"errors"
	"fmt"
	"net"
	"runtime"

	"go.uber.org/zap"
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
	faultSocket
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
	faultSocket:          "socket",
	faultPanic:           "panic",
}

// note counts a fault and logs it. The message differs by kind, so that a sampling logger thins each on its own.
func (p *Proxy) note(f fault, side Side, err error) {
	if p.ctx.Err() != nil {
		return
	}
	p.faults[f].Add(1)
	p.log.Warn("SIP fault: "+faultNames[f], zap.Stringer("side", side), zap.Error(withoutAddress(err)))
}

// withoutAddress strips the addresses and names that package net puts in its errors: they may be a subscriber's.
func withoutAddress(err error) error {
	if dns, ok := errors.AsType[*net.DNSError](err); ok {
		if dns.IsNotFound {
			return errors.New("lookup: no such host")
		}
		return errors.New("lookup: no answer from the name server")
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
	p.faults[faultPanic].Add(1)
	// Only the runtime's own panic values are known to hold nothing from the message.
	text := fmt.Sprintf("%T", cause)
	if err, ok := cause.(runtime.Error); ok {
		text = err.Error()
	}
	p.log.Error("SIP fault: panic", zap.String("cause", text), zap.Stack("stack"))
}
