package rx

import (
	"slices"
	"testing"
)

// again returns a retransmission: the same End-to-End Identifier, a new Hop-by-Hop Identifier and the T flag.
func (f frame) again() frame {
	f = f.withFlags(0xD0)
	copy(f[12:16], newIDs())
	return f
}

func TestRetransmittedFirstAARIsEditedAlikeAndOneLostCopyEndsNothing(t *testing.T) {
	for name, outcomes := range map[string][2][]byte{
		"lost, accepted":      {result(3002), success},
		"accepted, lost":      {success, result(3002)},
		"duplicate, accepted": {experimental(5064), success},
		"accepted, refused":   {success, result(5012)},
		"both accepted":       {success, success},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			req := aar("s", audio)
			copies := [2]frame{r.up(req), r.up(req.again())}
			wantRelayed(t, copies[1], copies[0].withFlags(0xD0))
			for i, outcome := range outcomes {
				r.pcf.reply(copies[i], outcome, list1NetLoc)
				if r.pcscf.read(cmdAA).has(list1NetLoc) {
					t.Error("the P-CSCF got a feature that it did not offer")
				}
			}
			wantRelayed(t, r.up(req.again()), copies[1])
			next(t, r.auths)
			r.wantReport(Report{Session: "s", Kind: Accepted, First: true, Result: 2001})
			none(t, r.auths)
			none(t, r.reports)
			none(t, r.ended)
		})
	}
}

func TestSessionEndsOnceWhenEveryCopyOfItsFirstAARIsLost(t *testing.T) {
	r := newRig(t)
	req := aar("s", audio)
	r.up(req)
	r.up(req.again())
	r.losePCF()
	r.pcscf.read(cmdAA)
	r.pcscf.read(cmdAA)
	r.wantReport(Report{Session: "s", Kind: Lost, First: true, Result: 3002})
	r.wantEnded("s")
	none(t, r.reports)
	r.wantEmpty()
}

func TestRetransmissionAfterARefusalIsACopyOfTheRetry(t *testing.T) {
	r := newRig(t)
	req := aar("s", audio)
	r.pcf.reply(r.up(req), result(5004))
	retry := r.pcf.read(cmdAA)
	wantRelayed(t, r.up(req.again()), retry.withFlags(0xD0))
}

func TestStatelessAARPassesUneditedAndLeavesNoSession(t *testing.T) {
	r := newRig(t)
	r.always(both)
	for _, sign := range [][]byte{baseAVP(277, u32(1)), vendorAVP(533, u32(2)), slices.Concat(baseAVP(277, u32(1)), audio)} {
		req := aar("s", sign)
		got := r.up(req)
		wantRelayed(t, got, req.plus(viaPCSCF))
		r.pcf.reply(got, success)
		r.pcscf.read(cmdAA)
		r.wantEmpty()
	}
	none(t, r.auths)
	r.wantFaults("session_limit", 0)
}

func TestNoKindOfRegistrationIsHeard(t *testing.T) {
	sos, identities, asks := vendorAVP(525, []byte("sos")), vendorAVP(551, u32(1)), slices.Concat(action12, wantLocation)
	for name, avps := range map[string][][]byte{
		"bare":                      nil,
		"events only":               {specificAction(6), action12},
		"emergency":                 {sos},
		"emergency with identities": {sos, identities},
		"emergency with a location": {sos, identities, asks},
		"emergency with signalling": {sos, signalling},
		"component 0":               {vendorAVP(517, vendorAVP(518, u32(0))), asks},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			r.relay(r.pcf, aar("s", avps...))
			r.relay(r.pcf, aar("s", avps...))
			r.down(rar("s", action12, nrCell))
			r.relay(r.pcf, str("s"))
			none(t, r.auths)
			none(t, r.reports)
			none(t, r.ended)
		})
	}
}

func TestSessionWithoutMediaBecomesACallsWhenMediaCome(t *testing.T) {
	r := newRig(t)
	r.relay(r.pcf, aar("s"))
	update := aar("s", audio, action12, wantLocation)
	wantRelayed(t, r.up(update), update.plus(viaPCSCF))
	if auth := next(t, r.auths); !auth.First || !auth.Audio || r.agent.Stats().Sessions != 1 {
		t.Errorf("%+v", auth)
	}
}

func TestAAASaysNothingAboutNetLocUnlessTheLocationWasAskedFor(t *testing.T) {
	r := newRig(t)
	r.always(Subscription{})
	r.relay(r.pcf, aar("s", audio))
	r.wantReport(Report{Session: "s", Kind: Accepted, First: true, Result: 2001})
}

func stateID(id uint32) []byte { return baseAVP(278, u32(id)) }

func (r *rig) connectWithState(id uint32) {
	r.t.Helper()
	r.pcscf = r.dial(pcscfHost)
	r.pcscf.send(baseRequest(cmdCE, origin(pcscfHost), rxApp, stateID(id)))
	r.pcscf.read(cmdCE)
}

func TestOnlyAHigherOriginStateIDFreesThePCSCFsSessions(t *testing.T) {
	r := newRig(t)
	r.pcf.reply(r.up(request(cmdAA, "other.ims.test", "other", audio)), success)
	r.pcscf.read(cmdAA)
	next(t, r.reports)
	r.connectWithState(7)
	r.open("call")
	r.relay(r.pcf, aar("registration", signalling, stateID(99)))
	r.connectWithState(7)
	r.connectWithState(0)
	none(t, r.ended)

	r.connectWithState(8)
	r.wantEnded("call")
	r.wantFaults("peer_restarted", 1)
	r.pcf.quiet()
	r.relay(r.pcf, str("other"))
	r.wantEnded("other")
	r.wantEmpty()
}

func TestRestartedPCFLosesItsSessionsAndIsOwedNoSTR(t *testing.T) {
	r := startAgent(t)
	r.pcf, r.pcscf = r.server.acceptIn("ims.test", stateID(1)), r.connect(pcscfHost)
	r.open("call")
	r.openOwn(r.pcf, ownID)
	r.losePCF()
	r.pcf = r.server.acceptIn("ims.test", stateID(2))
	r.wantEnded("call")
	r.wantReport(Report{Session: ownID, Kind: Lost, First: true, Result: 5002})
	r.agent.Terminate(ownID)
	r.pcf.quiet()
	r.wantEmpty()
}

func TestRestartBehindADRAFreesOnlyThatPCFsSessions(t *testing.T) {
	r := newRig(t)
	for _, c := range []struct {
		session, pcf string
		state        uint32
	}{{"a1", "a.epc.test", 5}, {"b1", "b.epc.test", 9}, {"a2", "a.epc.test", 6}, {"a3", "a.epc.test", 5}, {"a4", "a.epc.test", 6}} {
		r.pcf.send(r.up(aar(c.session, audio)).answer(c.pcf, success, stateID(c.state)))
		r.pcscf.read(cmdAA)
	}
	r.wantEnded("a1")
	none(t, r.ended)
}
