package rx

import (
	"cmp"
	"slices"
	"sync"
	"time"

	"github.com/fiorix/go-diameter/v4/diam"
	"go.uber.org/zap"

	"epsfb/internal/wire/diameter"
)

const (
	// maxLoad bounds the bytes of the requests that wait for one link's answers, each counted with its bookkeeping.
	maxLoad      = 16 << 20
	exchangeCost = 256
)

// exchange is a request that waits for its answer. While it is in one of the Agent's tables it is guarded by Agent.mu;
// otherwise it belongs to the goroutine that made it or took it out.
type exchange struct {
	request         diameter.Message // as it came; its bytes never change
	from, to        *link            // from is nil for a request of our own
	session         *session         // nil if unknown
	began, deadline time.Duration

	busy     peerSet // answered UNABLE_TO_DELIVER, REALM_NOT_SERVED, TOO_BUSY or REDIRECT_INDICATION
	denied   peerSet // do not know the session
	redirect *peer   // where a redirect has sent it

	add         additions // what it is to gain
	carried     additions // what it had gained when it last left, which depends on the peer
	withdrawals uint8     // how often additions were taken out after a refusal
	hide        actions
	saving      saving

	first             bool // the session's first AAR, or a copy of that
	wantsLocation     bool // by the P-CSCF's request or by ours
	locationNotAsked  bool // a location was wanted, and could not be asked for
	fallbackSuspected bool // of having caused the last refusal
	onlyLocation      bool // a RAR with only a location, which epsfb answers if the P-CSCF does not
	answerEndsHere    bool // a RAR that epsfb made from a probe's report
	emergency         bool
	retransmitted     bool
	dequeued          bool // it has waited for a link, and is first in its session's line
	overtaken         bool // an update of ours that is dropped, because its session has ended
}

// buffers holds room for edited messages. A link copies what it cannot write at once.
var buffers = sync.Pool{New: func() any { return new(diameter.Message) }}

// newExchange keeps request.
func (a *Agent) newExchange(from *link, request diameter.Message) *exchange {
	now := a.now()
	return &exchange{request: request, from: from, began: now, deadline: now + a.opts.RequestTimeout}
}

func (x *exchange) own() bool    { return x.from == nil }
func (x *exchange) ownSTR() bool { return x.own() && x.request.Command() == diam.SessionTermination }
func (x *exchange) cost() int    { return len(x.request) + exchangeCost }

func (x *exchange) toPCSCF() bool { return !x.own() && x.from.peer != nil }

func (x *exchange) isEmergency() bool {
	if x.session != nil && x.session.emergency {
		return true
	}
	return x.emergency
}

// forward sends a request on, or answers it if it has nowhere to go.
func (a *Agent) forward(x *exchange) {
	if a.send(x) {
		return
	}
	x.onlyLocation = x.onlyLocation && x.session != nil // nobody has heard it, and it may be for a P-CSCF elsewhere
	if !x.onlyLocation && !x.overtaken {
		a.fault(faultUndeliverable, about(x.request)...)
	}
	a.giveUp(x)
}

// send reports false if the request has nowhere to go. Otherwise the caller must not touch x again.
func (a *Agent) send(x *exchange) bool {
	request, endToEnd, again := x.request, x.endToEnd(), x.retransmitted
	hop, to := a.node.NextHopByHop(), destinationOf(request)
	if x.own() {
		order := &x.session.own.order
		order.Lock()
		defer order.Unlock()
	}
	var next nextHop
	var kept bool
	a.locked(func() { next, kept = a.dispatch(x, to, hop) })
	if next.link == nil {
		return kept
	}

	buffer := buffers.Get().(*diameter.Message)
	defer buffers.Put(buffer)
	*buffer = next.edit.apply((*buffer)[:0], request)
	buffer.SetHopByHop(hop)
	buffer.SetEndToEnd(endToEnd)
	if again {
		buffer.MarkRetransmitted()
	}
	next.link.send(*buffer)
	return true
}

// dispatch makes a request pending on its link. Without a link, it reports whether the request is kept for later.
// It is called with Agent.mu held.
func (a *Agent) dispatch(x *exchange, to destination, hop uint32) (next nextHop, kept bool) {
	if x.ownSTR() && a.deferToLive(x.session) {
		a.unsave(x.session)
		return next, true
	}
	if x.followsOneThatWaits() {
		a.saveRequest(x)
		return next, a.awaitLink(x)
	}
	switch next = a.route(x, to); {
	case x.session == nil, x.toPCSCF(), x.overtaken:
	case next.link == nil:
		a.saveRequest(x)
	default:
		a.saveLeaving(x)
	}
	switch l := next.link; {
	case l == nil && x.ownSTR():
		return next, a.park(x)
	case l == nil:
		return next, next.wait && a.now() < x.deadline && a.awaitLink(x)
	case x.ownSTR():
		// Nobody waits for the STA, so the STR can stay until the watchdog has judged a silent link.
		x.deadline = a.now() + max(a.opts.RequestTimeout, 3*a.opts.Watchdog)
	}
	a.expect(hop, x, next.link)
	return next, true
}

// expect makes an exchange pending on a link, until take removes it.
func (a *Agent) expect(hop uint32, x *exchange, to *link) {
	if to.load == 0 {
		to.loadedSince = a.now()
	}
	x.to, x.dequeued, a.pending[hop] = to, false, x
	to.load += x.cost()
}

// giveUp answers a request that its destination will not.
func (a *Agent) giveUp(x *exchange) {
	result := uint32(diam.UnableToDeliver)
	if x.onlyLocation {
		result = diam.Success
	}
	if x.ownSTR() {
		a.fault(faultTerminationLost, about(x.request)...)
	}
	a.conclude(x, nil, a.node.Answer(x.request, result))
}

// take removes a pending exchange. Like takeExchanges it is called with Agent.mu held.
func (a *Agent) take(hop uint32, x *exchange) {
	delete(a.pending, hop)
	x.to.load -= x.cost()
}

// takeExchanges stops waiting for the answers to the exchanges that match, and returns them oldest first.
func (a *Agent) takeExchanges(match func(*exchange) bool) []*exchange {
	var taken []*exchange
	for hop, x := range a.pending {
		if match(x) {
			a.take(hop, x)
			a.watchOverdue(hop, x)
			taken = append(taken, x)
		}
	}
	slices.SortFunc(taken, func(x, y *exchange) int { return cmp.Compare(x.began, y.began) })
	return taken
}

func (a *Agent) expireExchanges() {
	now := a.now()
	var late []*exchange
	a.locked(func() { late = a.takeExchanges(func(x *exchange) bool { return x.deadline <= now }) })
	for _, x := range late {
		if !x.onlyLocation && !x.isProbe() { // some P-CSCFs never answer a report
			a.fault(faultTimeout, about(x.request, zap.String("origin_host", x.to.Host))...)
		}
		a.contain(func() { a.giveUp(x) })
	}
}
