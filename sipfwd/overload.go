package sipfwd

import (
	"math"
	"strings"
	"sync"
	"time"

	"epsfb/internal/wire/sipmsg"
)

// Most of a call's messages come seconds after its INVITE, so a backlog tells of calls that were let in long before.
// Refusing only while there is one would swing between all calls and none. The proxy therefore also limits the rate of
// new calls, and moves that limit slowly.
const (
	rateMemory  = 4 * time.Second // over which the rate of calls is averaged
	firstCut    = 0.6             // of that rate, when an overload begins
	furtherCut  = 0.85            // of the limit, while a backlog lasts or when it returns
	cutInterval = 2 * time.Second
	leastLimit  = 1.0 // calls a second
	// burst is how much of the limit may be saved up, since calls do not come evenly.
	burst = 250 * time.Millisecond
	// doublingTime is how long after a backlog the limit has doubled. It grows hardly at all while the effect of the
	// last calls is still to come, and then ever faster: a thousandfold in 26 s.
	doublingTime = 12 * time.Second
	// calmTime is how long no call must have been refused for the limit to be lifted.
	calmTime = 5 * time.Second
	// backlogLife is how long the verdict of one period holds.
	backlogLife = 3 * periodLength / 2
	// longWait, as a multiple of Options.OverloadWait, is a wait that harms calls. It shows a backlog before its period has ended.
	longWait = 3

	// A call from the core has no way around the proxy, so it is refused only after a backlog or a wait as long as these.
	coreBacklog = 10 * time.Second
	coreWait    = 2 * time.Second

	// calmMemory, in T1, covers the first four copies of an INVITE.
	calmMemory = 16

	shareMemory = 32 // calls, over which the refused share is averaged
)

// shedder decides which new calls are refused.
type shedder struct {
	wait time.Duration // Options.OverloadWait
	// refused keeps a decision for the copies of its INVITE. Two different ones would send a call both ways.
	refused recent[transactionID, bool]
	// letInWhileCalm is for an overload that begins before an INVITE's response has passed. It holds nearly every call, so
	// it is short-lived and a handover does not carry it.
	letInWhileCalm recentSet[transactionID]

	mu           sync.Mutex
	rate         float64 // of the calls let in from the access side, a second, as of lastCall
	limit        float64 // of that rate, as of the last backlog; 0 if there is no overload
	credit       float64 // calls that may be let in now
	refusedShare float64

	lastCall, lastRefusal, lastCut time.Time
	lastingBegan, lastingSeen      time.Time // the latest run of lasting backlogs
	backlogEnds                    time.Time
	lastStrain                     time.Time // any backlog, lasting or not
}

// noteBacklog takes a reader's verdict on one period. Only a lasting backlog begins an overload or lowers the limit.
func (s *shedder) noteBacklog(now time.Time, lasting bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.lastStrain = now
	switch limit := s.limitAt(now); {
	case limit == 0 && !lasting:
		return
	case limit == 0:
		s.limit, s.lastCut = max(firstCut*s.rateAt(now), leastLimit), now
	case now.Sub(s.lastCut) >= cutInterval:
		s.limit, s.lastCut = max(furtherCut*min(limit, s.rateAt(now)/firstCut), leastLimit), now
	default:
		s.limit = limit
	}
	if lasting {
		if now.Sub(s.lastingSeen) > cutInterval {
			s.lastingBegan = now
		}
		s.lastingSeen = now
	}
	s.backlogEnds = now.Add(backlogLife)
}

func (s *shedder) rateAt(now time.Time) float64 {
	return s.rate * math.Exp(-max(now.Sub(s.lastCall), 0).Seconds()/rateMemory.Seconds())
}

// limitAt returns 0 once the overload is over.
func (s *shedder) limitAt(now time.Time) float64 {
	if now.Sub(later(s.lastRefusal, s.backlogEnds)) > calmTime {
		s.limit, s.refusedShare = 0, 0
		return 0
	}
	calm := max(now.Sub(s.backlogEnds), 0).Seconds() / doublingTime.Seconds()
	return s.limit * math.Exp2(calm*calm*calm)
}

// admits decides on an ordinary new call that has waited so long to be read.
func (s *shedder) admits(from Side, waited time.Duration, now time.Time) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	limit := s.limitAt(now)
	behind := now.Before(s.backlogEnds) || waited > longWait*s.wait
	if from == Core {
		endless := s.lastingSeen.Sub(s.lastingBegan) > coreBacklog && now.Sub(s.lastingSeen) <= cutInterval
		desperate := waited > coreWait || endless
		return limit == 0 || !behind || !desperate
	}
	s.credit = min(s.credit+limit*max(now.Sub(s.lastCall), 0).Seconds(), 1+limit*burst.Seconds())
	s.rate, s.lastCall = s.rateAt(now), now
	s.refusedShare -= s.refusedShare / shareMemory
	switch {
	case limit == 0:
	case behind || s.credit < 1:
		s.lastRefusal, s.refusedShare = now, s.refusedShare+1.0/shareMemory
		return false
	default:
		s.credit--
	}
	s.rate += 1 / rateMemory.Seconds()
	return true
}

// share returns the share of the last calls from the access side that were refused.
func (s *shedder) share(now time.Time) float64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.limitAt(now)
	return s.refusedShare
}

// condition reports whether there is an overload, and whether any socket has lately had a backlog.
func (s *shedder) condition(now time.Time) (overloaded, strained bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.limitAt(now) > 0, now.Sub(s.lastStrain) < cutInterval
}

// refuses reports whether m is a new call that there is no time for.
func (s *shedder) refuses(m *Message) bool {
	if s.wait == 0 || m.method != "INVITE" || m.toTag != "" || m.emergency {
		return false
	}
	if refused, decided := s.refused.get(m.id); decided || s.letInWhileCalm.has(m.id) {
		return refused
	}
	now := time.Now()
	waited := now.Sub(m.arrived)
	overloaded, strained := s.condition(now)
	if overloaded && m.hasPriority() {
		return false
	}
	// An overload that begins between the two looks must not catch a call whose priority was not read.
	refused := !s.admits(m.from.side, waited, now) && overloaded
	if overloaded || strained || waited > s.wait { // a copy follows if the INVITE has waited, or if its response will
		s.refused.put(m.id, refused)
	} else {
		s.letInWhileCalm.add(m.id)
	}
	return refused
}

// hasPriority reports whether a call is to an emergency number, back from an emergency centre (RFC 7090), or of a user
// with priority (RFC 4412).
func (m *Message) hasPriority() bool {
	priority := m.sip.Get("Priority")
	if strings.EqualFold(priority, "psap-callback") || strings.EqualFold(priority, "emergency") {
		return true
	}
	// To keeps the service URN when the Request-URI has been given the number of an emergency centre.
	to, _ := sipmsg.SplitAddress(m.sip.Get("To"))
	_, toEmergency := sipmsg.EmergencyService(to)
	return toEmergency || m.sip.Index("Resource-Priority") >= 0 || m.dialsEmergencyNumber()
}
