package rx

import (
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"epsfb/internal/policy"
	"epsfb/internal/radio"
)

const (
	// clearGain is the least gain that is more than the spread between two prompt reports.
	clearGain = 50 * time.Millisecond
	// promptReport lies between a report that is made at once (about 120 ms) and one that waits for a fallback (1 s).
	promptReport = 400 * time.Millisecond
	// maxFruitless is how many probes to one peer may bring nothing, with no gain between them, before probes pause.
	maxFruitless = 20
	// maxNoGainInARow is how many probes in a row may find the ordinary report as prompt as their own. It is far higher, since
	// every VoNR call does that on a core where probes work.
	maxNoGainInARow = 100
	// trialGap is the time between the single probes that a paused peer still gets.
	trialGap = 10 * time.Second
)

// probing is what the Agent knows of all probes. All but the counters is guarded by Agent.mu.
type probing struct {
	live    map[SessionID]*probe
	records map[*peer]*probeRecord
	stopped bool

	outcomes [policy.ProbeEventCount]atomic.Uint64
	won      time.Duration
}

func (all *probing) add(p *probe) {
	if all.live == nil {
		all.live = map[SessionID]*probe{}
	}
	all.live[p.own.id] = p
}

func (all *probing) recordOf(p *peer) *probeRecord {
	if all.records == nil {
		all.records = map[*peer]*probeRecord{}
	}
	if all.records[p] == nil {
		all.records[p] = &probeRecord{}
	}
	return all.records[p]
}

func (all *probing) counts() map[string]uint64 {
	counts := map[string]uint64{}
	for outcome := policy.ProbeEarlier; outcome < policy.ProbeEventCount; outcome++ {
		counts[outcome.String()] = all.outcomes[outcome].Load()
	}
	return counts
}

// probeRecord is how probes to one peer have fared.
type probeRecord struct {
	fruitless    int
	noGainInARow int // not stored: a new process finds it out again
	nextTrial    time.Duration
}

func (r *probeRecord) paused() bool {
	return r.fruitless >= maxFruitless || r.noGainInARow >= maxNoGainInARow
}

// admits reports whether a probe may be sent now, and takes the turn if that is a trial.
// An urgent call keeps its probe as long as probes work: it does not wait for one, and it may be the first to fall back.
func (r *probeRecord) admits(now time.Duration, urgent bool) bool {
	exempt := urgent && r.fruitless < maxFruitless
	if !r.paused() || exempt {
		return true
	}
	if now < r.nextTrial {
		return false
	}
	r.nextTrial = now + trialGap
	return true
}

// outcome judges a probe that is over. The time won compares each report with its own AAR, so the lead is no part of it.
func (p *probe) outcome(now time.Duration) (outcome policy.ProbeEvent, won time.Duration) {
	if p.locatedAt == 0 {
		return p.outcomeWithoutLocation(now), 0
	}
	if p.ordinaryLocatedAt == 0 {
		return policy.ProbeLocated, 0
	}
	took := p.locatedAt - p.sentAt
	won = p.ordinaryLocatedAt - p.ordinarySentAt - took
	waitedForTheMove := p.beganOnNR && p.cellRAT == radio.LTE
	switch {
	case waitedForTheMove:
		return policy.ProbeLate, 0
	case won >= clearGain:
		return policy.ProbeEarlier, won
	case took >= promptReport:
		return policy.ProbeLate, 0
	}
	return policy.ProbeNoGain, 0
}

func (p *probe) outcomeWithoutLocation(now time.Duration) policy.ProbeEvent {
	callEnded := p.ordinary != nil && p.ordinary.ended
	cutShort := !p.ordinaryAnswered || callEnded
	switch {
	case p.failure != 0:
		return p.failure
	case cutShort && now-p.sentAt < promptReport:
		return policy.ProbeAbandoned
	case p.accepted:
		return policy.ProbeSilent
	}
	return policy.ProbeUnanswered
}

// countProbe pauses and resumes the probes to a peer. It is called with Agent.mu held.
func (a *Agent) countProbe(p *probe, outcome policy.ProbeEvent, won, now time.Duration) {
	a.probing.won += won
	if p.peer == nil {
		return
	}
	record := a.probing.recordOf(p.peer)
	wasPaused := record.paused()
	onlyReport := outcome == policy.ProbeLocated && now-p.locatedAt >= promptReport
	switch {
	case outcome == policy.ProbeEarlier, onlyReport:
		record.fruitless, record.noGainInARow = 0, 0
	case outcome == policy.ProbeNoGain:
		record.noGainInARow, record.nextTrial = min(record.noGainInARow+1, maxNoGainInARow), now
		if record.noGainInARow == maxNoGainInARow {
			record.nextTrial += trialGap
		}
	case outcome == policy.ProbeLocated, outcome == policy.ProbeAbandoned:
		record.nextTrial = now // this call could not show a gain, so the next may try
	default:
		record.fruitless = min(record.fruitless+1, maxFruitless)
		record.nextTrial = now + trialGap
	}
	switch peer := p.peer.Address; {
	case record.paused() == wasPaused:
	case wasPaused:
		a.log.Info("probes to a peer bring the location early again, and are resumed", zap.String("peer", peer))
	default:
		a.log.Warn("probes to a peer bring nothing earlier than the ordinary report, and are paused; "+
			"if it refuses or ignores them, try the other rx.probe_form",
			zap.String("peer", peer), zap.Stringer("last_outcome", outcome), zap.Duration("one_trial_every", trialGap))
	}
}

// timeUnprobed hears the first location of a session whose probe was skipped. If that was slow, a probe is no longer
// needless. It is called with Agent.mu held.
func (a *Agent) timeUnprobed(s *session, from *peer) {
	took := a.now() - s.unprobedAt
	s.unprobedAt = 0
	if took < promptReport {
		return
	}
	record := a.probing.recordOf(from)
	wasPaused := record.paused()
	record.noGainInARow = 0
	if wasPaused && !record.paused() {
		a.log.Info("a peer's ordinary reports are late again, and probes to it are resumed", zap.String("peer", from.Address))
	}
}

func (a *Agent) reportProbeOutcome(id SessionID, outcome policy.ProbeEvent, won time.Duration) {
	a.probing.outcomes[outcome].Add(1)
	a.handler.Reported(Report{Session: id, Kind: Probed, Probe: outcome, Won: won})
}
