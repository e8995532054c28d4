package rx

import (
	"bytes"
	"cmp"
	"slices"
	"sync"
	"time"

	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/fiorix/go-diameter/v4/diam/avp"

	"epsfb/internal/diameter"
)

// exchange is a request that waits for its answer. While it is in Agent.pending it is guarded by Agent.mu;
// otherwise it belongs to the goroutine that made it or took it out.
type exchange struct {
	request         diameter.Message // as it came, and never changed
	from, to        *link
	session         *session // nil if unknown
	began, deadline time.Duration

	add     additions
	hide    actions
	first   bool // the session's first AAR
	unasked bool // a location was wanted, and NetLoc is not agreed
	report  bool // a location RAR, which epsfb answers if the P-CSCF does not
}

// buffers holds room for edited messages. A link copies what it cannot write at once.
var buffers = sync.Pool{New: func() any { return new(diameter.Message) }}

func (a *Agent) newExchange(from *link, request diameter.Message) *exchange {
	now := a.now()
	return &exchange{request: bytes.Clone(request), from: from, began: now, deadline: now + a.opts.RequestTimeout}
}

func (a *Agent) forward(x *exchange) {
	if !a.send(x) {
		a.giveUp(x)
	}
}

// send reports false if the request has nowhere to go. A failed write needs no care here: it closes the link,
// and that strands the exchange.
func (a *Agent) send(x *exchange) bool {
	destination := x.request.Body().Find(avp.DestinationHost)
	request, hop := x.request, a.node.NextHopByHop()

	a.mu.Lock()
	to, e := a.route(x, destination)
	if to == nil {
		a.mu.Unlock()
		return false
	}
	x.to = to
	a.pending[hop] = x
	a.mu.Unlock()

	buffer := buffers.Get().(*diameter.Message)
	*buffer = e.apply((*buffer)[:0], request)
	buffer.SetHopByHop(hop)
	_ = to.Send(*buffer)
	buffers.Put(buffer)
	return true
}

// answered serves an answer. One that nothing waits for is dropped (RFC 6733 clause 6.2.1).
func (a *Agent) answered(from *link, answer diameter.Message) {
	a.mu.Lock()
	x := a.pending[answer.HopByHop()]
	if x == nil || x.to != from || x.request.Command() != answer.Command() {
		a.mu.Unlock()
		return
	}
	delete(a.pending, answer.HopByHop())
	a.mu.Unlock()
	a.conclude(x, from, answer)
}

// giveUp answers a request that its destination will not.
func (a *Agent) giveUp(x *exchange) {
	result := uint32(diam.UnableToDeliver)
	if x.report {
		result = diam.Success
	}
	a.conclude(x, nil, a.node.Answer(x.request, result))
}

// conclude acts on an answer and passes it back. The link that it came from is nil if the answer is our own.
func (a *Agent) conclude(x *exchange, from *link, answer diameter.Message) {
	answer.SetHopByHop(x.request.HopByHop())
	switch s := x.session; {
	case s == nil:
	case answer.Command() == diam.AA:
		if offered, filter := a.authorized(x, from, answer); filter {
			buffer := buffers.Get().(*diameter.Message)
			defer buffers.Put(buffer)
			*buffer = keepOffered((*buffer)[:0], answer, offered)
			answer = *buffer
		}
	case answer.Command() == diam.SessionTermination:
		a.mu.Lock()
		a.forget(s)
		a.mu.Unlock()
	}
	_ = x.from.Send(answer)
}

// authorized reports an AAA, and returns whether and how it is to be filtered.
func (a *Agent) authorized(x *exchange, from *link, aaa diameter.Message) (offered features, filter bool) {
	var n notice
	if from != nil {
		n = a.read(from, aaa)
	}
	s, r := x.session, &n.report
	r.Session, r.First, r.Result = s.id, x.first, aaa.Result()
	switch {
	case diameter.IsSuccess(r.Result):
		r.Kind = Accepted
		notAgreed := x.unasked || x.first && !n.features.netLoc() && !from.peer.located.Load()
		if notAgreed && r.NoLocation == 0 && !r.Location.Known() {
			r.NoLocation = NetLocNotAgreed
		}
	case diameter.IsProtocolError(r.Result):
		r.Kind = Lost
	default:
		r.Kind = Refused
	}

	a.mu.Lock()
	tell, ended := s.reportable(), false
	offered, filter = s.offered, s.edited
	if r.Kind == Accepted {
		s.settle(from, aaa.Body().Find(avp.OriginHost))
		if x.first {
			s.netLoc = n.features.netLoc()
		}
	} else if x.first {
		ended = a.forget(s)
	}
	a.mu.Unlock()

	if tell {
		a.handler.Reported(*r)
	}
	if ended {
		a.handler.Ended(s.id)
	}
	return offered, filter
}

// takeExchanges removes the pending exchanges that match, oldest first. It is called with Agent.mu held.
func (a *Agent) takeExchanges(match func(*exchange) bool) []*exchange {
	var taken []*exchange
	for hop, x := range a.pending {
		if match(x) {
			delete(a.pending, hop)
			taken = append(taken, x)
		}
	}
	slices.SortFunc(taken, func(x, y *exchange) int { return cmp.Compare(x.began, y.began) })
	return taken
}

func (a *Agent) expireExchanges() {
	now := a.now()
	a.mu.Lock()
	late := a.takeExchanges(func(x *exchange) bool { return x.deadline <= now })
	a.mu.Unlock()
	for _, x := range late {
		a.giveUp(x)
	}
}
