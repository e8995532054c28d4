package analyze

import (
	"bytes"
	"encoding/json"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"epsfb/internal/analyze/script"
	"epsfb/internal/sim/pcap"
)

const fallback = " call_types.eps_fallback."

func TestEachKindOfPCSCFIsRecognised(t *testing.T) {
	for name, c := range map[string]struct {
		network script.Network
		want    string
	}{
		"holds":             {script.Network{}, asScripted + "savings.probe.mean_ms=851"},
		"without ICID":      {script.Network{NoICID: true}, asScripted},
		"back to back":      {script.Network{BackToBack: true}, asScripted},
		"that, and no ICID": {script.Network{BackToBack: true, NoICID: true, IPv6: true}, asScripted},
		"passes": {script.Network{PCSCF: script.Passes},
			`pcscf.aar_on="invite" pcscf.holds_invite=false pcscf.calls_held=0 savings.probe.mean_ms=0` + fallback + "location_mean_ms=971"},
		"waits for the AAA": {script.Network{PCSCF: script.WaitsForAAA},
			`pcscf.aar_on="invite" pcscf.calls_held=0 savings.location_dependent.mean_ms=0` + fallback + "leaving_mean_ms=82"},
		"asks on the answer": {script.Network{PCSCF: script.AsksOnAnswer, NoICID: true},
			`pcscf.aar_on="answer" pcscf.holds_invite=false` + fallback + "location_mean_ms=2173" + fallback + "progress_mean_ms=1284"},
		"has no Rx": {script.Network{PCSCF: script.NoRx},
			`pcscf.aar_on="none" pcscf.holds_invite=false pcf.netloc=null pcf.eps_fallback_report=null pcf.nci_spare=null` + fallback + "location_mean_ms=null"},
	} {
		t.Run(name, func(t *testing.T) {
			want(t, analyzeMessages(c.network.Messages(eightCalls()...), Options{}), "calls=8"+fallback+"calls=4 call_types.vonr.calls=2 "+c.want)
		})
	}
}

func TestWhatThePCFAgreesToAndHowItWritesCellsIsFound(t *testing.T) {
	for values, network := range map[string]script.Network{
		`pcf.netloc=false pcf.nci_spare=null pcf.early_5g_report=null`:                                    {NoNetLoc: true, PCSCF: script.Passes},
		`pcf.eps_fallback_report=true pcf.early_5g_report=true savings.upgraded_core.mean_ms=1`:           {Upgraded: true},
		`pcf.nci_spare="trailing" pcf.mnc_order=null pcf.early_5g_report=false`:                           {SpareTrailing: true},
		`pcf.nci_spare="leading" pcf.mnc_order="ngap" savings.location_dependent=null`:                    {LongMNC: true},
		`pcf.nci_spare="trailing" pcf.mnc_order="gtp" pcf.calls_against_these_settings=0 pcf.netloc=true`: {LongMNC: true, OrderGTP: true, SpareTrailing: true},
	} {
		want(t, analyzeMessages(network.Messages(eightCalls()...), Options{}), values+fallback+"calls=4")
	}
	noOwnCell := edited(script.Network{}.Messages(eightCalls()...), "utran-cell-id-3gpp", "x")
	want(t, analyzeMessages(noOwnCell, Options{}), "pcf.nci_spare=null")
}

func TestTheProbesSavingNamesAMissingNetLoc(t *testing.T) {
	r := analyzeMessages(script.Network{NoNetLoc: true}.Messages(eightCalls()...), Options{})
	wantText(t, r.Savings.Assumptions.Probe, "until then a probe saves nothing")
}

// withTerminating adds calls from outside, and makes the first call one to a UE of the same P-CSCF.
func withTerminating() []script.Call {
	calls := eightCalls()
	return append(calls,
		script.Call{Serial: 20, Terminating: true, Voice: script.VoNR, At: -time.Second},
		script.Call{Serial: 21, Terminating: true, Voice: script.Fallback, At: 10 * time.Millisecond},
		script.Call{Serial: 22, Terminating: true, Voice: script.VoNR, At: time.Second, CalledBy: &calls[0]})
}

func TestTerminatingCallsAndTheirSessionsStayOutOfTheFigures(t *testing.T) {
	for _, network := range []script.Network{{}, {NoICID: true}, {BackToBack: true}} {
		messages := network.Messages(withTerminating()...)
		want(t, analyzeMessages(messages, Options{}), asScripted+"terminating_calls=3 pcf.aars_accepted=11"+nothingLost)
		want(t, analyzeMessages(without(messages, isAccess), Options{}), "calls=8 terminating_calls=3 call_types.vonr.calls=2"+fallback+"location_mean_ms=970")
	}
}

func TestACallerThatAssertsItsOwnIdentityIsStillAUE(t *testing.T) {
	for _, network := range []script.Network{{}, {IPv6: true}} {
		messages := edited(network.Messages(eightCalls()...), "Max-Forwards: 70", "P-Asserted-Identity: <sip:me@example.org>")
		want(t, analyzeMessages(messages, Options{}), asScripted)
	}
}

func TestAPCSCFThatAsksOnlyForTheLocationHasAnAAR(t *testing.T) {
	messages := script.Network{}.Messages(eightCalls()...)
	mediaComponent, unknownAVP := append(u32(517), 0x80), append(u32(999), 0x80)
	for i := range messages {
		messages[i].Data = bytes.ReplaceAll(messages[i].Data, mediaComponent, unknownAVP)
	}
	want(t, analyzeMessages(messages, Options{}), asScripted+"pcscf.asks_location=true")
}

func TestTheSameCallsPlayedAgainLaterAreNewCalls(t *testing.T) {
	first := script.Network{}.Messages(eightCalls()...)
	again := slices.Clone(first)
	for i := range again {
		again[i].At = again[i].At.Add(10 * time.Second)
	}
	want(t, analyzeFiles(t, pcapOf(first), pcapOf(again)), "calls=16"+fallback+"location_calls=8"+fallback+"location_p95_ms=971"+nothingLost)
}

func TestNodesOnOneAddressAreToldApart(t *testing.T) {
	messages := script.Network{}.Messages(eightCalls()...)
	for i := range messages {
		for _, end := range []*netip.AddrPort{&messages[i].From, &messages[i].To} {
			*end = netip.AddrPortFrom(netip.MustParseAddr("127.0.0.1"), end.Port())
		}
	}
	want(t, analyzeMessages(messages, Options{}), asScripted+`pcscf.addresses=["127.0.0.1"]`)
}

func TestACallSeenOnFurtherHopsIsOneCall(t *testing.T) {
	messages := script.Network{}.Messages(eightCalls()...)
	server, dra := netip.MustParseAddrPort("192.0.2.40:5060"), netip.MustParseAddrPort("192.0.2.50:3868")
	var further []pcap.Message
	for _, m := range edited(without(messages, isAccess), "\r\nVia: SIP/2.0/UDP 192.0.2.1:", "\r\nVia: SIP/2.0/UDP 192.0.2.20;branch=z9hG4bKs\r\nVia: SIP/2.0/UDP 192.0.2.1:") {
		switch m.At = m.At.Add(time.Microsecond); m.From {
		case script.PCSCF:
			m.From, m.To = script.Core, server
		case script.Core:
			m.At, m.From, m.To = m.At.Add(-5*time.Millisecond), server, script.Core
		case script.AF:
			m.From, m.To = script.PCF, dra
		default:
			m.From, m.To = dra, script.PCF
		}
		further = append(further, m)
	}
	all := inOrder(messages, further)
	want(t, analyzeMessages(all, Options{}), asScripted+nothingLost+fallback+"leaving_to_response_mean_ms=1200")
	want(t, analyzeMessages(all, Options{PCSCF: []netip.AddrPort{script.Access, script.PCSCF}}), asScripted)
	want(t, analyzeMessages(all, Options{PCSCF: []netip.AddrPort{netip.MustParseAddrPort("192.0.2.99:0")}}), "calls=0")
}

func TestALegThatAnApplicationServerBeginsIsNoNewCall(t *testing.T) {
	server := netip.MustParseAddrPort("192.0.2.40:5060")
	for _, network := range []script.Network{{}, {BackToBack: true}} {
		messages := network.Messages(eightCalls()...)
		sent := without(messages, func(m pcap.Message) bool { return m.From != script.PCSCF })
		there := edited(sent, " SIP/2.0\r\n", " SIP/2.0\r\nVia: SIP/2.0/UDP 192.0.2.20;branch=z9hG4bKs\r\n")
		back := edited(sent, "Call-ID: ", "Call-ID: as-", "192.0.2.1:6060", server.String(), "Via: SIP/2.0/UDP 10.", "X: ")
		for i := range sent {
			there[i].At, there[i].From, there[i].To = sent[i].At.Add(script.Step), script.Core, server
			back[i].At, back[i].From = sent[i].At.Add(2*script.Step), server
		}
		all := inOrder(messages, there, back)
		want(t, analyzeMessages(all, Options{}), asScripted+"terminating_calls=0"+nothingLost)
		want(t, analyzeMessages(without(all, isAccess), Options{}), "calls=8")
	}
}

func TestACalleeAtTheSamePCSCFDoesNotSpeakForTheCaller(t *testing.T) {
	caller := script.Call{Voice: script.VoNR}
	messages := script.Network{}.Messages(caller, script.Call{Serial: 1, Terminating: true, Voice: script.VoLTE, At: time.Second, CalledBy: &caller})
	messages = edited(messages, "From: <tel:+8613900002222>;tag=", "P-Access-Network-Info: 3GPP-E-UTRAN-FDD\r\nFrom: <tel:+8613900002222>;tag=other")
	want(t, analyzeMessages(messages, Options{}), "calls=1 terminating_calls=1 call_types.vonr.calls=1")
}

func TestNamingOnlyTheAccessSideStillFindsTheLeaving(t *testing.T) {
	want(t, analyzeMessages(script.Network{}.Messages(eightCalls()...), Options{PCSCF: []netip.AddrPort{script.Access}}), asScripted+nothingLost)
}

func TestLeavingOutNeedlessMessagesChangesNoFigure(t *testing.T) {
	calls := script.Mix(700, 10*time.Millisecond)
	calls[696].Progress = time.Minute // after only a 100
	messages := script.Network{}.Messages(calls...)
	brief, whole := analyzeMessages(messages, Options{}), analyzeMessages(messages, Options{Call: "1"})
	want(t, brief, "calls=700 capture.sip_messages=14000"+fallback+"setup_calls=350")
	whole.Ladder = nil
	if got, wanted := must(json.Marshal(brief)), must(json.Marshal(whole)); !bytes.Equal(got, wanted) {
		t.Errorf("got %s\nwant %s", got, wanted)
	}
}

func TestAMissingSideCostsOnlyItsFiguresAndIsNamed(t *testing.T) {
	all := script.Network{}.Messages(eightCalls()...)
	isCore := func(m pcap.Message) bool { return !isAccess(m) && !isRx(m) }
	for name, c := range map[string]struct {
		messages    []pcap.Message
		want, limit string
	}{
		"access": {without(all, isAccess), "calls_with_estimated_start=8 pcscf.holds_invite=true savings.probe.mean_ms=851" +
			fallback + "location_mean_ms=970" + fallback + "setup_mean_ms=2773", "The access side is missing for all calls"},
		"core": {without(all, isCore), `pcscf.holds_invite=null pcscf.aar_on="invite" savings.probe=null` +
			fallback + "leaving_mean_ms=null" + fallback + "setup_mean_ms=2775", "not seen to leave for all calls"},
		"Rx": {without(all, isRx), "pcscf.holds_invite=null pcscf.aar_on=null savings.probe=null" + fallback + "leaving_mean_ms=972", "There is no Rx"},
		"access and Rx": {without(without(all, isAccess), isRx), "pcscf.holds_invite=null" +
			fallback + "setup_mean_ms=null" + fallback + "leaving_to_response_mean_ms=1200", "arrival is unknown"},
	} {
		t.Run(name, func(t *testing.T) {
			r := analyzeMessages(c.messages, Options{})
			want(t, r, "calls=8"+fallback+"calls=4 "+c.want)
			wantText(t, strings.Join(r.Limits, "\n"), c.limit)
		})
	}
	r := analyzeMessages(without(all, func(m pcap.Message) bool { return !isRx(m) }), Options{})
	want(t, r, "calls=0 pcscf.aar_on=null pcscf.holds_invite=null fallback_share=null pcf.netloc=true capture.rx_sessions_without_call=8")
}

func TestAnEncryptedAccessSideIsNamed(t *testing.T) {
	packets := each(transport{}.packets(script.Network{IPv6: true}.Messages(eightCalls()...)), func(p packet) []packet {
		if p.from.Is6() {
			p = inESP([]packet{p}, 12)[0]
			for i := range p.payload {
				p.payload[i] ^= byte(i*i + 77)
			}
		}
		return []packet{p}
	})
	r := analyzeFiles(t, rawIP.pcap(packets))
	want(t, r, `calls=8 pcscf.holds_invite=true capture.unreadable={"encrypted_esp":80}`)
	wantText(t, r.Limits[0], "missing or encrypted")
}

func TestAChallengedInviteAndItsRepeatAreOneCall(t *testing.T) {
	call := script.Network{PCSCF: script.NoRx}.Messages(script.Call{Voice: script.VoNR})
	challenged := edited(call[:4], "CSeq: 1", "CSeq: 0", ".INVITE", ".first", "SIP/2.0 100", "SIP/2.0 407")
	for i := range challenged {
		challenged[i].At = challenged[i].At.Add(-100 * time.Millisecond)
	}
	want(t, analyzeMessages(inOrder(challenged, call), Options{}), "calls=1 call_types.vonr.setup_mean_ms=1905 call_types.vonr.leaving_to_response_mean_ms=1200")
	want(t, analyzeMessages(inOrder(edited(challenged, " 407", " 486"), call), Options{}), "calls=2 call_types.vonr.setup_mean_ms=1805")
}

func TestCallsThatBeganBeforeTheCaptureAreNotCounted(t *testing.T) {
	early := script.Call{Serial: 30, At: -time.Second}
	messages := without(script.Network{}.Messages(append(eightCalls(), early)...), func(m pcap.Message) bool { return m.At.Before(script.Epoch) })
	want(t, analyzeMessages(messages, Options{}), asScripted+nothingLost)
}

func TestAMoveAfterTheAnswerIsNoFallback(t *testing.T) {
	messages := script.Network{}.Messages(script.Call{Voice: script.VoNR})
	bye := slices.IndexFunc(messages, func(m pcap.Message) bool { return bytes.HasPrefix(m.Data, []byte("BYE")) })
	want(t, analyzeMessages(append(messages[:bye:bye], edited(messages[bye:], "3GPP-NR", "3GPP-E-UTRAN")...), Options{}), "call_types.vonr.calls=1")
}

func TestEachCallsSavingIsBoundedByItsOwn183(t *testing.T) {
	r := analyzeMessages(script.Network{}.Messages(
		script.Call{Serial: 1, Voice: script.VoNR}, script.Call{Serial: 2, Progress: 200 * time.Millisecond}, script.Call{Serial: 3, Dial: "tel:110"},
	), Options{})
	// The fast callee gains 201 ms, less the probe's lead of 81. The other gains the 851 ms between the reports, but needs its area.
	want(t, r, `savings.probe={"calls":2,"mean_ms":486,"median_ms":120,"p95_ms":851} savings.calls_bounded_by_183=1
		savings.upgraded_core={"calls":2,"mean_ms":526,"median_ms":201,"p95_ms":851}
		savings.location_dependent.p95_ms=201 savings.location_dependent.median_ms=0 savings.calls_that_need_no_location=1`)
}
