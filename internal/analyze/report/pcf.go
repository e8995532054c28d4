package report

import (
	"hash/maphash"

	"epsfb/internal/analyze/calls"
	"epsfb/internal/analyze/event"
	"epsfb/internal/call"
	"epsfb/internal/policy"
	"epsfb/internal/radio"
)

// recentMessages is how many Rx messages back a second copy of one is recognised, as on both sides of a DRA.
const recentMessages = 1 << 14

// rxTally counts over all Rx sessions, whether or not their calls are in the capture.
type rxTally struct {
	counts                       PCF
	withAudio                    int // AARs
	askedLocation, askedFallback bool
	agreedNetLoc, agreedFallback bool
	listedFeatures               bool // an AAA had Supported-Features
	offeredNetLoc                bool

	peer     commonest
	overSCTP bool
	realm    string

	seed   maphash.Seed
	recent []uint64
}

type messageKey struct {
	session  policy.SessionID
	endToEnd uint32
	command  event.Command
	location radio.Location
}

// AddRx takes an Rx message.
func (b *Builder) AddRx(e *event.Event) {
	t, rx := &b.rx, e.Rx
	if rx.Request != nil {
		t.addRequest(e)
		return
	}
	n := &rx.Notice
	t.agreedNetLoc = t.agreedNetLoc || n.Features.NetLoc()
	t.agreedFallback = t.agreedFallback || n.Features.Fallback()
	t.listedFeatures = t.listedFeatures || n.Features.Listed()
	if t.isCopy(rx) {
		return
	}
	switch {
	case rx.Accepted():
		t.counts.Accepted++
	case rx.Command == event.AAA:
		t.counts.Refused++
	}
	switch {
	case n.Report.Location.RAT == radio.NR:
		t.counts.NRReports++
	case n.Report.Location.RAT == radio.LTE:
		t.counts.LTEReports++
	case n.Report.NoLocation != 0:
		t.counts.NoLocation++
	}
	if n.Report.Fallback {
		t.counts.FallbackReports++
	}
}

func (t *rxTally) addRequest(e *event.Event) {
	request := e.Rx.Request
	t.askedLocation = t.askedLocation || request.Location
	t.askedFallback = t.askedFallback || request.Fallback
	t.offeredNetLoc = t.offeredNetLoc || request.Features.NetLoc()
	if request.Audio {
		t.withAudio++
	}
	if !request.Relayed {
		t.peer.add(e.To)
		t.overSCTP, t.realm = request.OverSCTP, request.Realm
	}
}

func (t *rxTally) isCopy(rx *event.Rx) bool {
	if t.recent == nil {
		t.seed, t.recent = maphash.MakeSeed(), make([]uint64, recentMessages)
	}
	hash := maphash.Comparable(t.seed, messageKey{rx.Session, rx.EndToEnd, rx.Command, rx.Notice.Report.Location})
	slot := &t.recent[hash%recentMessages]
	isCopy := *slot == hash
	*slot = hash
	return isCopy
}

func (b *Builder) pcf() PCF {
	t := &b.rx
	p := t.counts
	wasAsked := t.askedLocation || t.offeredNetLoc
	switch {
	case t.agreedNetLoc, p.NRReports+p.LTEReports > 0:
		p.NetLoc = new(true)
	case wasAsked && p.Accepted > 0:
		p.NetLoc = new(false)
	}
	locatedFallbacks := b.types[call.EPSFallback].times[calls.Located].count
	switch {
	case t.agreedFallback, p.FallbackReports > 0:
		p.FallbackReport = new(true)
	case t.askedFallback && p.Accepted > 0, t.listedFeatures, locatedFallbacks > 0:
		p.FallbackReport = new(false)
	}
	if locatedFallbacks > 0 {
		p.EarlyNR = new(2*b.cells.earlyNR > locatedFallbacks)
	}
	p.NCISpare, p.MNCOrder, p.Conflicts = b.cells.encoding()
	return p
}
