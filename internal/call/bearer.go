package call

import (
	"maps"
	"slices"
	"time"

	"epsfb/internal/media"
	"epsfb/internal/policy"
)

const (
	// A lost AAR is sent again after firstResend. The wait doubles with each loss in a row, up to 32 s.
	firstResend  = 250 * time.Millisecond
	maxDoublings = 7
	// resendGap spaces the AARs that have waited for a link, so that a PCF that has just come back is not flooded.
	resendGap = 500 * time.Microsecond
	// bearerGrace is how long a lost bearer may take to recover before its call is ended.
	bearerGrace = 5 * time.Second
)

// planNextAAR sets when the own session's AAR is sent again: soon if it was lost, and else in time for its lifetime.
func (m *Machine) planNextAAR(c *call, r *policy.Report) {
	own := c.own
	switch r.Kind {
	case policy.Accepted, policy.Refused:
		own.awaitsAnswer, own.losses = false, 0
		if r.Lifetime > 0 {
			own.lifetime = r.Lifetime
		}
		if r.Kind == policy.Accepted && c.noLocationReason == NoLink && m.rules.Client {
			c.noLocationReason = 0
		}
		if own.owesAAR { // this answers a later AAR, which had no media
			return
		}
		if c.authorizeAt = 0; own.live && own.lifetime > 0 {
			c.authorizeAt = m.now.add(own.lifetime / 2) // the other half is for the tries of a lost refresh
		}
	case policy.Lost:
		own.awaitsAnswer = false
		needsRefresh := own.live && own.lifetime > 0
		if m.rules.Client || needsRefresh {
			own.owesAAR, c.authorizeAt = true, m.now.add(firstResend<<own.losses)
			own.losses = min(own.losses+1, maxDoublings)
			m.owing[c.id] = c
		}
	case policy.Aborted:
		m.cancelResend(c)
	default:
	}
}

func (m *Machine) cancelResend(c *call) {
	c.own.owesAAR, c.authorizeAt = false, 0
	delete(m.owing, c.id)
}

// authorizeAgain repeats the session's latest media. Without a link it waits for resendOwed.
func (m *Machine) authorizeAgain(c *call) {
	m.cancelResend(c)
	if !m.linked {
		c.own.owesAAR, m.owing[c.id] = true, c
		return
	}
	service := c.own.media.Latest()
	if alone := media.AudioAlone(service); alone != nil && c.own.audioAlone {
		service = alone
	}
	m.authorize(c, service, c.place.wantsLTECell())
}

// resendOwed runs when a link is back. The newest calls go first, since they may have no bearer at all.
func (m *Machine) resendOwed() {
	at := m.now
	for _, id := range slices.Backward(slices.Sorted(maps.Keys(m.owing))) {
		c := m.owing[id]
		c.authorizeAt, at = at, at.add(resendGap)
		m.setTimer(c)
	}
}

// askForAudioAlone follows a refusal, and reports whether the audio may still be accepted. A PCF refuses a whole AAR for one
// kind of media that it has no rule for.
func (m *Machine) askForAudioAlone(c *call, refusal *policy.Report) bool {
	if c.own.audioAlone {
		return refusal.OtherMedia && !refusal.First // another fork's AAR was ahead of the one with the audio alone
	}
	alone := media.AudioAlone(c.own.media.Latest())
	if alone == nil {
		return false
	}
	c.own.audioAlone = true
	m.authorize(c, alone, c.place.wantsLTECell())
	return true
}

// bearerIsGone reports whether a RAR leaves the call without the media that it needs. An emergency call is never given up:
// its voice may still pass on the default bearer.
func (m *Machine) bearerIsGone(c *call, r *policy.Report) bool {
	if r.Bearer == 0 || c.emergency {
		return false
	}
	service := c.own.media.Latest()
	essential := media.Essential(service)
	affected := essential
	if r.Affected != 0 {
		affected &= r.Affected &^ media.Spared(service, r)
	}
	switch {
	case affected == 0:
	case r.Bearer == policy.BearerRecovered:
		c.bearerLostUntil = 0
	case affected != essential:
	case r.Bearer == policy.BearerLost:
		if c.bearerLostUntil == 0 {
			c.bearerLostUntil = m.now.add(bearerGrace)
		}
	case r.Bearer == policy.BearerFailed:
		return !c.own.modified // after a failed change the bearer stays as it was
	default:
		return true
	}
	return false
}
