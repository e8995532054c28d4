package sidecar

import (
	"encoding/binary"

	"epsfb/internal/call"
	"epsfb/internal/state"
	"epsfb/internal/state/record"
	"epsfb/sipfwd"
)

// route is what the engine keeps of a call beside the Machine. In proxy mode most calls have none. It is guarded by the
// engine's lock, as are all the methods of this file.
type route struct {
	dialog   *sipfwd.Dialog // in client mode, where an ASR ends the call
	uri      string         // the Request-URI that the INVITE left with if it was rewritten, for its CANCEL and ACK
	slot     state.Slot
	revision uint32 // of the dialog in that record
}

// storedRoute is a route in the journal.
type storedRoute struct {
	call   call.ID
	uri    string
	dialog []byte
}

func (r *storedRoute) fields(c *record.Codec) {
	key := routeKey(r.call)
	record.Key(c, string(key[:]))
	record.Int(c, 1, &r.call)
	record.Text(c, 2, &r.uri)
	record.Bytes(c, 3, &r.dialog)
}

func routeKey(id call.ID) (key [8]byte) {
	binary.LittleEndian.PutUint64(key[:], uint64(id))
	return key
}

// routeOf returns the zero route for a call that has none.
func (e *engine) routeOf(id call.ID) route {
	if id == 0 {
		return route{}
	}
	if e.journal.Sleeping(state.CallRoute) {
		key := routeKey(id)
		for e.restoreRoute(e.journal.Wake(state.CallRoute, string(key[:]))) {
			continue
		}
	}
	return e.routes[id]
}

// restoreRoute reports whether there was a record.
func (e *engine) restoreRoute(saved *state.Saved) bool {
	var stored storedRoute
	if saved == nil || !saved.Read(stored.fields) {
		return saved != nil
	}
	r := route{uri: stored.uri, slot: saved.Slot}
	if dialog := new(sipfwd.Dialog); stored.dialog != nil && dialog.UnmarshalBinary(stored.dialog) == nil {
		r.dialog = dialog
	}
	e.routes[stored.call] = r
	e.restoredRoutes = append(e.restoredRoutes, stored.call)
	return true
}

func (e *engine) setRoute(id call.ID, r route) {
	if e.journal.On() {
		stored := &e.storedRoute
		*stored = storedRoute{id, r.uri, stored.dialog[:0]}
		if r.dialog != nil {
			r.revision = r.dialog.Revision()                        // first, since the proxy may change the dialog at any time
			stored.dialog, _ = r.dialog.AppendBinary(stored.dialog) // it never fails
		}
		e.journal.Put(state.CallRoute, &r.slot, stored.fields)
	}
	e.routes[id] = r
}

func (e *engine) dropRoute(id call.ID) {
	slot := e.routeOf(id).slot
	e.journal.Drop(&slot)
	delete(e.routes, id)
	delete(e.awaitingResponse, id)
}

// trackDialog keeps what epsfb needs to end a call itself.
func (e *engine) trackDialog(m *sipfwd.Message, d call.Decision) {
	if !e.client {
		return
	}
	r := e.routeOf(d.Call)
	switch {
	case d.Began:
		r.dialog, e.awaitingResponse[d.Call] = m.Dialog(), struct{}{}
	case r.dialog == nil:
		return
	default:
		r.dialog.Observe(m)
		if m.Status() != 0 {
			delete(e.awaitingResponse, d.Call)
		}
		if d.Over || r.dialog.Revision() == r.revision { // the next process hangs up no call that is over
			return
		}
	}
	e.setRoute(d.Call, r)
}

// saveUnansweredDialogs brings up to date the dialogs that the proxy has changed by sending their INVITE.
func (e *engine) saveUnansweredDialogs() {
	for id := range e.awaitingResponse {
		e.setRoute(id, e.routes[id])
	}
}
