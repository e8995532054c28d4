package rx

import (
	"fmt"
	"testing"
	"time"

	"epsfb/internal/policy"
)

func TestFruitlessProbesPauseUntilATrialIsEarlier(t *testing.T) {
	for name, fruitless := range map[string]func(*rig, string){
		"refused": func(r *rig, s string) {
			r.pcscf.send(aar(s, audio))
			r.pcf.reply(r.wantAAR(probeOf(s)), result(5012))
			r.wantAAR(SessionID(s))
			r.wantOutcome(s, policy.ProbeRefused)
		},
		"delayed until the move": func(r *rig, s string) {
			r.pcf.reply(r.probed(s), agreed, vendorAVP(1032, u32(1006)))
			r.pcscf.read(cmdAA)
			r.reportOnProbe(s, lteCell)
			r.pcf.send(rar(s, action12, lteCell))
			r.pcf.read(cmdRA)
			r.wantOutcome(s, policy.ProbeLate)
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := newProbeRig(t)
			for i := range maxFruitless {
				fruitless(r, fmt.Sprint("s", i))
			}
			r.pcscf.send(aar("paused", audio))
			r.wantAAR("paused")
			r.wantOutcome("paused", policy.ProbeSkipped)
			if !r.agent.Stats().Peers[0].ProbesPaused {
				t.Fatal("the pause is not shown")
			}

			r.agent.locked(func() { r.agent.probing.recordOf(r.agent.peers[0]).nextTrial -= trialGap })
			r.probed("trial")
			r.reportOnProbe("trial", nrCell)
			r.pcscf.send(aar("meanwhile", audio))
			r.wantAAR("meanwhile")
			r.ageProbe("trial", time.Minute)
			r.pcf.send(rar("trial", action12, lteCell))
			r.pcf.read(cmdRA)
			r.wantOutcome("trial", policy.ProbeEarlier)
			r.probed("resumed")
		})
	}
}

func TestProbeOfACallThatIsRefusedAtOnceSaysNothingOfThePCF(t *testing.T) {
	r := newProbeRig(t)
	ordinary := r.probed("s")
	r.ageProbe("s", -time.Minute) // it stays young on a slow machine
	r.pcf.reply(ordinary, experimental(5063))
	r.wantSTRFor(probeOf("s"))
	r.wantOutcome("s", policy.ProbeAbandoned)
}

// pauseAfter ends enough probes in one way to pause them, with no trial due during the test.
func pauseAfter(a *Agent, outcome policy.ProbeEvent) {
	a.locked(func() {
		for range maxNoGainInARow {
			a.countProbe(&probe{peer: a.peers[0]}, outcome, 0, a.now()+time.Hour)
		}
	})
}

func TestEmergencyCallKeepsItsProbeInAPauseUnlessProbesFail(t *testing.T) {
	for outcome, probed := range map[policy.ProbeEvent]bool{policy.ProbeNoGain: true, policy.ProbeRefused: false} {
		r := newProbeRig(t)
		pauseAfter(r.agent, outcome)
		r.pcscf.send(aar("s", audio, vendorAVP(525, []byte("sos"))))
		if probed {
			r.wantAAR(probeOf("s"))
		}
		r.wantAAR("s")
	}
}

func TestProbesPauseWhileOrdinaryReportsArePromptAndResumeWhenOneIsLate(t *testing.T) {
	r := newProbeRig(t)
	pauseAfter(r.agent, policy.ProbeNoGain)
	for _, took := range []time.Duration{-time.Minute, time.Minute} {
		s := fmt.Sprint("s", took)
		r.pcscf.send(aar(s, audio))
		r.pcf.reply(r.wantAAR(SessionID(s)), agreed)
		r.pcscf.read(cmdAA)
		r.wantOutcome(s, policy.ProbeSkipped)
		r.agent.locked(func() { r.agent.find(SessionID(s)).unprobedAt -= took })
		r.pcf.send(rar(s, action12, lteCell))
		r.pcf.read(cmdRA)
	}
	r.probed("resumed")
}

func TestLoneProbesThatDelayAnAARCountTowardsAPauseAndThenDelayNone(t *testing.T) {
	r := newProbeRig(t)
	joined := func(s string) frame {
		r.agent.Authorize(probeOf(s), Request{Subscribe: Subscription{Location: true, Probe: Probe{Session: probeOf(s)}}})
		probe := r.wantAAR(probeOf(s))
		r.pcscf.send(aar(s, audio))
		r.pcscf.quiet()
		return probe
	}
	for i := range maxFruitless {
		s := fmt.Sprint("s", i)
		r.pcf.reply(joined(s), result(5012))
		r.wantAAR(SessionID(s))
		r.wantOutcome(s, policy.ProbeRefused)
	}
	joined("paused")
	r.wantAAR("paused")
}
