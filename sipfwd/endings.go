package sipfwd

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// endingTable holds the calls that HangUp cannot finish at once, by Call-ID. The proxy observes those itself, so that
// the Handler may forget them.
type endingTable struct {
	size     atomic.Int64
	mu       sync.Mutex
	byCallID map[string][]*ending
}

type ending struct {
	dialog   *Dialog
	timer    *time.Timer
	answered bool
}

func (t *endingTable) find(d *Dialog) int {
	return slices.IndexFunc(t.byCallID[d.callID], func(e *ending) bool { return e.dialog == d })
}

func (t *endingTable) add(p *Proxy, d *Dialog) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.find(d) >= 0 || p.closed.Load() {
		return
	}
	if t.size.Load() >= int64(p.opts.MaxTransactions) {
		p.note(faultTableFull, d.side, nil)
		return
	}
	timer := p.after(transactionLife*p.opts.T1, func() { p.continueHangUp(d, true) })
	t.byCallID[d.callID] = append(t.byCallID[d.callID], &ending{dialog: d, timer: timer})
	t.size.Add(1)
}

func (t *endingTable) awaitAck(d *Dialog, patience time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if i := t.find(d); i >= 0 && !t.byCallID[d.callID][i].answered {
		e := t.byCallID[d.callID][i]
		e.answered = true
		e.timer.Reset(patience)
	}
}

func (t *endingTable) remove(d *Dialog) {
	t.mu.Lock()
	defer t.mu.Unlock()
	i := t.find(d)
	if i < 0 {
		return
	}
	list := t.byCallID[d.callID]
	list[i].timer.Stop()
	t.size.Add(-1)
	if len(list) == 1 {
		delete(t.byCallID, d.callID)
	} else {
		t.byCallID[d.callID] = slices.Concat(list[:i], list[i+1:]) // a reader may still have the old list
	}
}

func (t *endingTable) all() (dialogs []*Dialog) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, list := range t.byCallID {
		for _, e := range list {
			dialogs = append(dialogs, e.dialog)
		}
	}
	return dialogs
}

func (t *endingTable) stop() {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, list := range t.byCallID {
		for _, e := range list {
			e.timer.Stop()
		}
	}
}

func (t *endingTable) ofCall(callID string) []*ending {
	if t.size.Load() == 0 {
		return nil
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.byCallID[callID]
}

// noteResponse is called before m is forwarded. Afterwards the ACK of an answer could come first, and would be missed.
func (t *endingTable) noteResponse(m *Message) {
	for _, e := range t.ofCall(m.callID) {
		e.dialog.Observe(m)
	}
}

// pursueHangUps is called once m has been forwarded, so that what it triggers follows it.
func (p *Proxy) pursueHangUps(m *Message) {
	for _, e := range p.endings.ofCall(m.callID) {
		e.dialog.Observe(m)
		p.continueHangUp(e.dialog, false)
	}
}
