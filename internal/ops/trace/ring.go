// Package trace keeps the events of recent calls in fixed memory. Recording copies a few bytes; all wording and masking
// is done when somebody reads.
package trace

import (
	"sync"

	"epsfb/internal/call"
)

// Ring is safe for concurrent use. Its tables hold no pointers, so the garbage collector never reads them.
type Ring struct {
	// Call IDs rise by one, so a call has the slot ID modulo the length, until a newer call takes it.
	recent []slot
	// A notable call then moves here, where only other notable calls compete.
	notable []slot
}

type slot struct {
	mu sync.Mutex
	record
}

// NewRing returns a ring for that many calls, and a quarter as many notable ones. With 0 it records nothing.
func NewRing(calls int) *Ring {
	return &Ring{recent: make([]slot, calls), notable: make([]slot, (calls+3)/4)}
}

// Note records what the call rules say of a call.
func (r *Ring) Note(n *call.Note) {
	if s := r.lock(n.Call); s != nil {
		defer s.mu.Unlock()
		s.addNote(n)
	}
}

// Message is a SIP message of a call. The ring keeps none of its strings.
type Message struct {
	Call       call.ID
	At         call.Instant
	Method     string
	Status     int
	FromAccess bool
	Local      bool   // epsfb's own response
	Held       bool   // it is recorded again when it leaves
	PANI       string // what epsfb wrote, if anything
	Unmapped   bool   // its location is not in the cell map
	Dialled    string // the Request-URI of a caller's initial INVITE, as it came
	Found      call.Finding
}

// SIP records a message.
func (r *Ring) SIP(m *Message) {
	if s := r.lock(m.Call); s != nil {
		defer s.mu.Unlock()
		s.addMessage(m)
	}
}

// lock returns the call's slot, locked, or nil if the call has been pushed out.
func (r *Ring) lock(id call.ID) *slot {
	if id == 0 || len(r.recent) == 0 {
		return nil
	}
	s := slotOf(r.recent, id)
	s.mu.Lock()
	if s.id < id {
		if s.isNotable() {
			kept := slotOf(r.notable, s.id)
			kept.mu.Lock()
			kept.record = s.record
			kept.mu.Unlock()
		}
		s.header = header{id: id}
	}
	if s.id == id {
		return s
	}
	s.mu.Unlock()

	s = slotOf(r.notable, id)
	s.mu.Lock()
	if s.id == id {
		return s
	}
	s.mu.Unlock()
	return nil
}

func slotOf(table []slot, id call.ID) *slot { return &table[uint64(id)%uint64(len(table))] }

// each shows a copy of every call that has had its INVITE, so that no call waits while a reader works.
// A notable call that moves between the tables meanwhile is shown twice.
func (r *Ring) each(visit func(*record)) {
	var c record
	for _, table := range [...][]slot{r.recent, r.notable} {
		for i := range table {
			table[i].mu.Lock()
			c = table[i].record
			table[i].mu.Unlock()
			if c.invitedAt != 0 {
				visit(&c)
			}
		}
	}
}

// read copies that call, if it is kept and has had its INVITE.
func (r *Ring) read(id call.ID, to *record) bool {
	if len(r.recent) == 0 {
		return false
	}
	for _, table := range [...][]slot{r.recent, r.notable} {
		s := slotOf(table, id)
		s.mu.Lock()
		*to = s.record
		s.mu.Unlock()
		if to.id == id {
			return to.invitedAt != 0
		}
	}
	return false
}
