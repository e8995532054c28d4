package sidecar

import (
	"cmp"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"epsfb/internal/call"
	"epsfb/internal/config"
	"epsfb/internal/ops/logging"
	"epsfb/internal/ops/redact"
	"epsfb/internal/ops/trace"
	"epsfb/internal/radio"
	"epsfb/metrics"
	"epsfb/sipfwd"
)

// observer turns what happens to calls into metrics, traces and log lines.
type observer struct {
	metrics *metrics.Metrics
	ring    *trace.Ring
	mask    redact.Policy
	log     *zap.Logger
	records *zap.Logger // nil without log.calls
	open    *openCalls  // likewise
	view    trace.View  // words the facts of a call

	badBodies, badLocations atomic.Uint64
}

func newObserver(s *Sidecar) *observer {
	return &observer{metrics: metrics.New(s.snapshot), log: s.log}
}

// configure must come before the first message.
func (o *observer) configure(cfg config.Config, epoch time.Time, gnbIDLength func() int) {
	o.ring, o.mask = trace.NewRing(cfg.Trace.Calls), redact.Policy{Reveal: !cfg.MaskSubscribers}
	o.view = trace.View{Ring: o.ring, Epoch: epoch, Mask: o.mask, Plan: cfg.DialPlan.Plan, GNBIDLength: gnbIDLength}
	if cfg.Log.Calls {
		o.open = &openCalls{facts: map[call.ID]*trace.Facts{}}
		o.records = logging.ControlsOf(o.log).Calls
	}
}

// note hears each note of the Machine, on any goroutine, outside the engine's lock.
func (o *observer) note(n *call.Note) {
	o.metrics.ObserveCall(n)
	o.ring.Note(n)
	o.open.update(n.Call, func(f *trace.Facts) { f.AddNote(n) })
	if o.log.Core().Enabled(zap.DebugLevel) {
		o.debug(n)
	}
	if n.Kind == call.MNCOutOfOrder {
		o.mncOutOfOrder(n.Report.Location, n.Summary.Location)
	}
	if n.Kind == call.Ended && o.records != nil {
		o.record(n)
	}
}

func (o *observer) mncOutOfOrder(read, meant radio.Location) {
	cure := "give that PCF's entry in rx.peers the other mnc_order"
	if read.RAT == radio.LTE {
		cure = "the PCF must write LTE locations as TS 29.274 clause 8.21 does; mnc_order applies only to NR"
	}
	o.log.Warn("a location report has the digits of its MNC in the wrong order, and was corrected",
		zap.Stringer("read", cmp.Or(read.Cell.PLMN, read.TAI.PLMN)), zap.Stringer("meant", cmp.Or(meant.Cell.PLMN, meant.TAI.PLMN)),
		zap.String("cure", cure), zap.Uint64("total", o.badLocations.Add(1)))
}

func (o *observer) unreadableBody(err error) {
	o.log.Warn("a body is forwarded, but the PCF is not told of all its media", zap.Error(err), zap.Uint64("total", o.badBodies.Add(1)))
}

func (o *observer) debug(n *call.Note) {
	serial := zap.Uint64("serial", uint64(n.Call))
	switch n.Kind {
	case call.Invited:
		o.log.Debug("INVITE came", serial, zap.String("call_id", o.mask.Text(n.Summary.CallID)))
	case call.Reported:
		o.log.Debug("PCF spoke", serial, zap.Uint32("result", n.Report.Result), zap.Stringer("cell", n.Report.Location), zap.Bool("fallback", n.Report.Fallback))
	case call.Released:
		o.log.Debug("INVITE left", serial, zap.Stringer("reason", n.Reason), millis("hold_ms", n.Elapsed))
	default:
	}
}

func (o *observer) record(n *call.Note) {
	s := &n.Summary
	details := detailFields(o.view.Details(o.open.end(n.Call)))
	o.records.Info("call ended", append([]zap.Field{
		zap.Uint64("serial", uint64(n.Call)), zap.String("call_id", o.mask.Text(s.CallID)), zap.String("subscriber", o.mask.Subscriber(s.Subscriber)),
		zap.String("direction", trace.Direction(s.Terminating)), zap.Stringer("call_type", s.Type),
		zap.Bool("optimised", s.Optimised), zap.Bool("emergency", s.Emergency), zap.Int("status", s.Status),
		zap.Stringer("reason", s.Reason), millis("hold_ms", s.Hold), millis("setup_ms", s.Setup), millis("duration_ms", n.Elapsed),
		zap.Stringer("cell", s.Location), zap.Stringer("lte_cell_carried", s.Carrier),
	}, details...)...)
}

func millis(key string, d time.Duration) zap.Field {
	return zap.Float64(key, float64(trace.MillisOf(d)))
}

// sipEvent is a SIP message as it passes. Its strings are valid only during the call that it is given to.
type sipEvent struct {
	call    call.ID // zero outside a known call
	at      call.Instant
	message *sipfwd.Message
	held    bool         // it stays behind for now, and passes again when it is released
	pani    string       // the header that epsfb wrote, if any
	found   call.Finding // what was looked up for it
	dialled string       // the Request-URI of a caller's initial INVITE, before any rewriting
}

// began hears, under the engine's lock, that p is the initial INVITE of a call.
func (o *observer) began(p *sipEvent) {
	if p.message.Side() == sipfwd.Access {
		p.dialled = p.message.RequestURI()
	}
	o.open.begin(p.call)
}

// sip hears each SIP message, on any goroutine.
func (o *observer) sip(p *sipEvent) {
	m, lookedUp := p.message, p.found.Location.Known()
	if lookedUp {
		o.metrics.ObserveLookup(p.found.Match, m.Status() == 0 && m.ToTag() == "" && m.Method() == "INVITE")
	}
	traced := trace.Message{
		Call: p.call, At: p.at, Method: m.Method(), Status: m.Status(), FromAccess: m.Side() == sipfwd.Access,
		Local: m.Local(), Held: p.held, PANI: p.pani, Unmapped: lookedUp && !isRow(p.found.Match),
		Dialled: p.dialled, Found: p.found,
	}
	o.ring.SIP(&traced)
	o.open.update(p.call, func(f *trace.Facts) { f.AddMessage(&traced) })
}
