package calls

import (
	"slices"
	"strings"

	"epsfb/internal/analyze/event"
	"epsfb/internal/call"
)

const (
	statusRinging  = 180
	statusProgress = 183
	statusFinal    = 200
	statusFailure  = 300

	// markDigits is how much of a number's end is the same in its national and its international form.
	markDigits = 8
	// maxPerMark bounds the calls under one mark, which a load generator may give to all of them.
	maxPerMark = 64
)

// challenges are the failures after which a UE sends the same call again at once.
var challenges = []int{401, 407, 420, 421, 422, 494}

// hop is the initial INVITE on one of the P-CSCF's two sides.
type hop struct {
	event.Event
	role Role
}

func (r *record) first(role Role) *hop {
	if i := slices.IndexFunc(r.hops, func(h hop) bool { return h.role == role }); i >= 0 {
		return &r.hops[i]
	}
	return nil
}

// hopOf returns the hop whose transaction e belongs to, or nil.
func (r *record) hopOf(e *event.Event) *hop {
	s := e.SIP
	if s.Method != call.INVITE {
		return nil
	}
	var found *hop
	for i := range r.hops {
		h := &r.hops[i]
		if h.SIP.CSeq != s.CSeq || h.SIP.Branch != s.Branch || h.SIP.CallID != s.CallID {
			continue
		}
		if h.SIP.Vias == s.Vias {
			return h
		}
		found = h
	}
	if s.Status == 0 {
		return nil
	}
	return found
}

func (t *Tracker) addSIP(e *event.Event) {
	s := e.SIP
	if s.Invite != nil {
		t.addInvite(e)
		return
	}
	for _, r := range [...]*record{t.originating[s.CallID], t.terminating[s.CallID]} {
		if r != nil {
			r.keep(e)
			t.follow(r, e)
		}
	}
}

// follow sets how long the record waits for more.
func (t *Tracker) follow(r *record, e *event.Event) {
	s := e.SIP
	if s.Status == 0 || s.Method != call.INVITE || s.OnlyForLadder() || r.status != 0 {
		return
	}
	if s.Status < statusFinal {
		r.expires = t.now.Add(ringLimit)
		return
	}
	h := r.hopOf(e)
	if h == nil {
		return
	}
	// After a failure from the core, the P-CSCF may try another S-CSCF.
	if h.role == Leaving && s.Status >= statusFailure && r.first(Arrival) != nil {
		r.expires = t.now.Add(silenceLimit)
		return
	}
	r.status, r.expires = s.Status, t.now.Add(linger)
}

func (t *Tracker) addInvite(e *event.Event) {
	s, role := e.SIP, t.topology.role(e)
	r := t.originating[s.CallID]
	if r != nil && r.isRedial(e, role) {
		t.finish(r)
		r = nil
	}
	if r != nil {
		r.keep(e)
		role = r.roleWithin(e, role)
	}
	switch {
	case role == Elsewhere:
	case role == Incoming, role == Delivery:
		t.addTerminating(e, role)
	case r != nil:
		t.addHop(r, e, role)
	case t.terminating[s.CallID] != nil:
		t.addTerminating(e, Delivery)
	case t.isFurtherLeg(e):
	default:
		t.addOriginating(e, role)
	}
}

// isFurtherLeg reports whether e continues, under a new Call-ID, a call that has already left the P-CSCF. An application
// server in the core does that, and keeps the ICID.
func (t *Tracker) isFurtherLeg(e *event.Event) bool {
	r := t.sent[e.SIP.Invite.Caller.ICID]
	if r == nil || r.status != 0 || t.topology.isPCSCF(e.From) || t.topology.isPCSCF(e.To) {
		return false
	}
	return e.From.Addr() != r.first(Leaving).From.Addr()
}

// isRedial reports whether e is a new call under the Call-ID of one that failed.
func (r *record) isRedial(e *event.Event, role Role) bool {
	return r.status >= statusFailure && !slices.Contains(challenges, r.status) &&
		role == r.hops[0].role && e.SIP.CSeq != r.hops[0].SIP.CSeq && r.hopOf(e) == nil
}

// roleWithin corrects the role of a further INVITE of a known call by its place among the others.
func (r *record) roleWithin(e *event.Event, role Role) Role {
	s, arrival, leaving := e.SIP, r.first(Arrival), r.first(Leaving)
	switch {
	case r.hopOf(e) != nil:
		return Elsewhere
	// The role is Elsewhere if the user has named only the P-CSCF's access side.
	case leaving == nil && s.Vias == arrival.SIP.Vias+1 && (e.From.Addr() == arrival.To.Addr() || role == Elsewhere):
		return Leaving
	case role == Leaving && leaving != nil && s.Vias != leaving.SIP.Vias:
		return Elsewhere
	case role == Arrival && leaving != nil && s.Vias > leaving.SIP.Vias:
		return Incoming // it has come back, for a UE of the same P-CSCF
	}
	return role
}

// asServed returns an initial INVITE as the call rules read it. They expect it on the core side, where the node that
// is not the UE shows in the headers; on the other hops that node is the packet's other end.
func asServed(e *event.Event, role Role) *call.Message {
	msg := e.SIP.Message()
	if msg.UE = e.SIP.Invite.Callee; role == Arrival || role == Leaving {
		msg.FromUE, msg.UE = true, e.SIP.Invite.Caller
	}
	switch role {
	case Arrival, Incoming:
		msg.UE.Hop = e.To.Addr()
	case Delivery:
		msg.UE.Hop = e.From.Addr()
	default:
	}
	return &msg
}

func (t *Tracker) addTerminating(e *event.Event, role Role) {
	s := e.SIP
	r := t.terminating[s.CallID]
	if r == nil {
		if t.full() {
			return
		}
		r = t.begin(t.matcher.Invite(t.instant(), asServed(e, role)))
		r.terminating, r.callIDs, t.terminating[s.CallID] = true, []string{s.CallID}, r
		r.expires = t.now.Add(ringLimit)
		t.adoptSessions(r)
	}
	if r.first(role) != nil {
		return
	}
	r.hops = append(r.hops, hop{*e, role})
	if role == Incoming {
		t.Counts.Incoming++
	} else {
		t.Counts.Delivered++
	}
}

func (t *Tracker) addOriginating(e *event.Event, role Role) {
	s := e.SIP
	var r *record
	if role == Leaving {
		r = t.arrivalOf(s.Invite)
	}
	if r == nil {
		if t.full() {
			return
		}
		t.calls++
		r = t.begin(t.matcher.Invite(t.instant(), asServed(e, role)))
		r.number = t.calls
	}
	r.callIDs, t.originating[s.CallID] = append(r.callIDs, s.CallID), r
	r.keep(e)
	t.addHop(r, e, role)
}

func (t *Tracker) addHop(r *record, e *event.Event, role Role) {
	if len(r.hops) == maxEvents {
		return
	}
	r.hops = append(r.hops, hop{*e, role})
	if slices.Contains(challenges, r.status) {
		r.status = 0
	}
	if r.status == 0 {
		r.expires = t.now.Add(ringLimit)
	}
	invite := e.SIP.Invite
	if role == Leaving {
		if icid := invite.Caller.ICID; icid != "" && r.first(Leaving) == &r.hops[len(r.hops)-1] {
			t.sent[icid] = r
		}
		t.stopAwaitingLeave(r)
		t.matcher.Leaves(r.id, asServed(e, role))
	} else if len(r.hops) == 1 {
		t.awaitLeave(r)
	}
	t.adoptSessions(r)
	r.watched = r.watched || t.watch(&Call{Number: r.number, CallIDs: r.callIDs, ICID: invite.Caller.ICID})
}

// marks are what a back-to-back user agent leaves of the caller when it changes the Call-ID.
func marks(caller *call.UE) []string {
	var found []string
	for _, uri := range caller.Identities {
		if mark := userMark(uri); mark != "" && mark != "anonymous" && !slices.Contains(found, mark) {
			found = append(found, mark)
		}
	}
	if caller.Stated.IsValid() {
		return append(found, caller.Stated.String())
	}
	if caller.Via.IsValid() {
		return append(found, caller.Via.String())
	}
	return found
}

func userMark(uri string) string {
	_, user, _ := strings.Cut(uri, ":")
	if end := strings.IndexAny(user, "@;"); end >= 0 {
		user = user[:end]
	}
	if strings.Trim(user, "+0123456789") == "" {
		return user[max(len(user)-markDigits, 0):]
	}
	return strings.ToLower(user)
}

func (t *Tracker) awaitLeave(r *record) {
	r.marks = marks(&r.hops[0].SIP.Invite.Caller)
	for _, mark := range r.marks {
		waiting := t.unsent[mark]
		t.unsent[mark] = append(waiting[max(len(waiting)+1-maxPerMark, 0):], r)
	}
}

func (t *Tracker) stopAwaitingLeave(r *record) {
	for _, mark := range r.marks {
		if t.unsent[mark] = slices.DeleteFunc(t.unsent[mark], func(other *record) bool { return other == r }); len(t.unsent[mark]) == 0 {
			delete(t.unsent, mark)
		}
	}
	r.marks = nil
}

// arrivalOf returns the call that an INVITE with a new Call-ID continues: the same caller's oldest to the same number,
// or else that caller's newest, since the number may have been rewritten.
func (t *Tracker) arrivalOf(leaving *event.Invite) *record {
	if len(t.unsent) == 0 {
		return nil
	}
	for _, mark := range marks(&leaving.Caller) {
		var newest *record
		for _, r := range t.unsent[mark] {
			if r.status != 0 {
				continue
			}
			if newest = r; userMark(r.hops[0].SIP.Invite.To) == userMark(leaving.To) {
				return r
			}
		}
		if newest != nil {
			return newest
		}
	}
	return nil
}
