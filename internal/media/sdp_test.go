package media

import (
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"

	"epsfb/internal/policy"
	"epsfb/internal/state/record"
)

// audioOf returns what the PCF is told of the first stream, less its text, when body answers a voice call.
func audioOf(t *testing.T, contentType, body string) (policy.Media, error) {
	t.Helper()
	answer, err := Parse(contentType, []byte(body))
	if answer == nil {
		t.Fatalf("no SDP in %q: %v", body, err)
	}
	m := play(t, ue(Invite, 0, 1, ueVoice(t, ""), "preliminary enabled"), remote(Invite, 183, 1, answer, "final enabled")).Media[0]
	m.CodecData = nil
	return m, err
}

var plainAnswer = sdpText(remoteAddr, fmt.Sprintf(voice, 6000, 49))

func TestOddLinesLeaveTheAudioAsItIs(t *testing.T) {
	want, _ := audioOf(t, "application/sdp", plainAnswer)
	edit := func(from, to string) string { return strings.Replace(plainAnswer, from, to, 1) }
	for name, body := range map[string]string{
		"circuit-switched media":  plainAnswer + "m=audio 9 PSTN -\r\nc=PSTN E164 +441134960123\r\n",
		"unregistered media":      plainAnswer + "m=data 0 RTP/AVP 100\r\nm=x-new 7 QUIC/x *\r\nm=application 0 udp MCPTT\r\n",
		"no formats":              plainAnswer + "m=video 0 RTP/AVP\r\n",
		"a session bandwidth":     edit("m=", "b=AS:999\r\nm="),
		"hexadecimal o=":          edit("- 1 1", "- 5f3a 1"),
		"no v=, o=, s= or t=":     "c=IN " + remoteAddr + "\n" + fmt.Sprintf(voice, 6000, 49),
		"c= after the attributes": edit("c=IN "+remoteAddr, "c=IN IP4 relay.example") + "c=IN " + remoteAddr + "/127\r\n",
		"upper case":              edit("m=audio 6000 RTP/AVP", "m=AUDIO  6000/1 rtp/avp"),
		"bare carriage returns":   strings.ReplaceAll(plainAnswer, "\n", ""),
		"broken lines":            plainAnswer + "b=AS:x\r\nb=\r\na=\r\nc=IN\r\na=rtcp:x\r\n\x00\xff\r\n=\r\n",
	} {
		if got, err := audioOf(t, "application/sdp", body); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, %v", name, got, err)
		}
	}
}

func TestLinesOfASectionMayComeInAnyOrder(t *testing.T) {
	want, _ := audioOf(t, "application/sdp", plainAnswer)
	random := rand.New(rand.NewPCG(1, 2))
	lines := strings.Split(strings.TrimSpace(plainAnswer), "\r\n")
	media := slices.IndexFunc(lines, func(line string) bool { return line[0] == 'm' })
	for range 100 {
		for _, part := range [][]string{lines[:media], lines[media+1:]} {
			random.Shuffle(len(part), func(i, j int) { part[i], part[j] = part[j], part[i] })
		}
		if got, err := audioOf(t, "application/sdp", strings.Join(lines, "\n")); err != nil || !reflect.DeepEqual(got, want) {
			t.Fatalf("%q: got %+v, %v", lines, got, err)
		}
	}
}

func TestUnreadableOtherMediaAreReportedAndTheAudioIsKept(t *testing.T) {
	want, _ := audioOf(t, "application/sdp", plainAnswer)
	for _, more := range []string{"m=video 70000 RTP/AVP 99\r\n", "m=\r\n", "m=audio 0\r\n", strings.Repeat("m=text 0 RTP/AVP 98\r\n", maxStreams)} {
		if got, err := audioOf(t, "application/sdp", plainAnswer+more); err == nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%q: got %+v, %v", more, got, err)
		}
	}
}

func part(headers, content string) string {
	return "--b\r\nContent-Type: application/sdp\r\n" + headers + "\r\n" + content + "\r\n"
}

func TestSessionsSDPIsFoundInDamagedAndMixedMultipartBodies(t *testing.T) {
	want, _ := audioOf(t, "application/sdp", plainAnswer)
	tone := part("Content-Disposition: Early-Session;handling=optional\r\n", sdpText("IP4 203.0.113.9", fmt.Sprintf(voice, 7000, 9)))
	for name, tc := range map[string][2]string{
		"early session first": {"multipart/mixed;boundary=b", tone + part("Content-Disposition: session\r\n", plainAnswer) + "--b--"},
		"another boundary":    {"multipart/mixed;boundary=outer", part("", plainAnswer) + "--b--"},
		"no boundary named":   {"Multipart/Mixed;;", part("", plainAnswer) + "--b--"},
		"no last boundary":    {"multipart/mixed;boundary=b", part("", plainAnswer)},
		"no Content-Type":     {"", plainAnswer},
	} {
		if got, err := audioOf(t, tc[0], tc[1]); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, %v", name, got, err)
		}
	}
	if d, err := Parse("multipart/mixed;boundary=b", []byte(tone+"--b--")); d != nil || err != nil {
		t.Errorf("an early session alone: got %+v, %v", d, err)
	}
	for contentType, body := range map[string]string{"multipart/mixed;boundary=b": plainAnswer, "application/sdp": "\x1f\x8b\x08"} {
		if d, err := Parse(contentType, []byte(body)); d != nil || err == nil {
			t.Errorf("%s: got %+v, %v", contentType, d, err)
		}
	}
}

func TestRTCPFlowStaysRemovedWhileItIsMuxedAndFlowsKeepTheirNumbers(t *testing.T) {
	for rtcp, port := range map[uint32]string{2: "", 1: "a=rtcp:3999\n"} {
		mine, theirs := ueVoice(t, port+"a=rtcp-mux\n"), remoteVoice(t, "a=rtcp-mux\n")
		steps := []step{
			ue(Invite, 0, 1, mine, "preliminary enabled"), remote(Invite, 200, 1, theirs, "final enabled"),
			ue(Update, 0, 2, mine, "-"), remote(Update, 200, 2, theirs, "final enabled"),
			ue(Update, 0, 3, mine, "-"), remote(Update, 200, 3, remoteVoice(t, ""), "final enabled"),
		}
		for n, muxed := range map[int]bool{1: false, 2: true, 4: true, 6: false} {
			flows := play(t, steps[:n]...).Media[0].Flows
			if flows[0].Number != 3-rtcp || flows[1].Number != rtcp || flows[1].Removed != muxed {
				t.Errorf("RTCP as flow %d, after %d steps: got %+v", rtcp, n, flows)
			}
		}
	}
}

func TestEndThatOpensATCPConnectionHasNoPort(t *testing.T) {
	const msrp = "m=message %d TCP/MSRP *\n%s"
	for _, tc := range []struct{ offer, answer, down, up string }{
		{"a=setup:active\n", "a=setup:passive\n", "192.0.2.1", "198.51.100.2 2855"},
		{"a=setup:actpass\n", "a=setup:passive\n", "192.0.2.1", "198.51.100.2 2855"},
		{"a=setup:actpass\n", "a=setup:active\n", "192.0.2.1 2000", "198.51.100.2"},
		{"a=setup:passive\n", "a=setup:active\n", "192.0.2.1 2000", "198.51.100.2"},
		{"", "", "192.0.2.1", "198.51.100.2 2855"},
	} {
		got := play(t,
			ue(Invite, 0, 1, describe(t, ueAddr, fmt.Sprintf(msrp, 2000, tc.offer)), "preliminary enabled"),
			remote(Invite, 200, 1, describe(t, remoteAddr, fmt.Sprintf(msrp, 2855, tc.answer)), "final enabled"),
		).Media[0].Flows[0].Filters
		if want := []string{"permit out 6 from 198.51.100.2 to " + tc.down, "permit in 6 from 192.0.2.1 to " + tc.up}; !slices.Equal(got, want) {
			t.Errorf("%q and %q: got %q", tc.offer, tc.answer, got)
		}
	}
}

func TestAudioAloneKeepsItsNumberAndIsWhatTheCallNeeds(t *testing.T) {
	offer := func(sections, want string) *policy.Service {
		return play(t, ue(Invite, 0, 1, describe(t, ueAddr, sections), want))
	}
	both := offer(fmt.Sprintf(video+voice, 4002, 4000, 41), "preliminary enabled enabled")
	if alone := AudioAlone(both); len(alone.Media) != 1 || alone.Media[0].Number != 2 || len(both.Media) != 2 || Essential(both) != 1<<2 {
		t.Errorf("got %+v", alone)
	}
	for _, single := range []string{fmt.Sprintf(voice, 4000, 41), fmt.Sprintf(video, 4002)} {
		if s := offer(single, "preliminary enabled"); AudioAlone(s) != nil || Essential(s) != 1<<1 {
			t.Errorf("got %+v for %q", AudioAlone(s), single)
		}
	}
}

func withoutText(s *policy.Service) *policy.Service {
	for i := 0; s != nil && i < len(s.Media); i++ {
		s.Media[i].CodecData = nil
	}
	return s
}

func TestNegotiationThatIsStoredAfterEveryMessageGivesTheSameServices(t *testing.T) {
	bodies := []*Description{
		nil, ueVoice(t, ""), ueVoice(t, "a=rtcp-mux\n"), remoteVoice(t, "a=sendonly\na=rtcp-mux\n"), remoteVoice(t, fmt.Sprintf(video, 6002)),
		describe(t, "IP6 2001:db8::1", "m=message 9 TCP/MSRP *\na=setup:active\nb=RR:0\n"), describe(t, "IP4 0.0.0.0", fmt.Sprintf(voice, 4000, 0)),
	}
	services := 0
	for seed := range uint64(300) {
		random := rand.New(rand.NewPCG(seed, 3))
		var kept, stored Negotiation
		msg := Message{FromUE: true, CSeq: 1, SDP: bodies[random.IntN(3)]}
		for range 40 {
			want, got := withoutText(kept.Observe(msg)), withoutText(stored.Observe(msg))
			data := record.Append(nil, stored.Fields)
			stored = Negotiation{}
			if err := record.Read(data, stored.Fields); err != nil || !reflect.DeepEqual(got, want) {
				t.Fatalf("seed %d: got %+v, want %+v, %v", seed, got, want, err)
			}
			if want != nil {
				services++
				if latest := withoutText(stored.Latest()); !reflect.DeepEqual(latest, withoutText(kept.Latest())) {
					t.Fatalf("seed %d: the latest is %+v", seed, latest)
				}
			}
			msg = Message{
				FromUE: random.IntN(2) == 0, Method: []Method{Invite, Invite, Ack, Prack, Update}[random.IntN(5)],
				Status: []int{0, 0, 183, 200, 488}[random.IntN(5)], CSeq: 1 + random.Uint32N(2),
				Dialog: []string{"b", "b", "c"}[random.IntN(3)], SDP: bodies[random.IntN(len(bodies))],
			}
		}
	}
	if services < 500 {
		t.Errorf("only %d services were compared", services)
	}
}

func TestRememberedBytesReadAsTheNegotiationStands(t *testing.T) {
	bodies := []*Description{nil, nil, nil, ueVoice(t, ""), remoteVoice(t, ""), remoteVoice(t, "a=sendonly\n")}
	reread := func(n *Negotiation) (read Negotiation) {
		if err := record.Read(record.Append(nil, n.Fields), read.Fields); err != nil {
			t.Fatal(err)
		}
		for _, d := range read.dialogs {
			d.nextCSeq = [2]uint64{} // a bare PRACK may move it unseen
		}
		return read
	}
	confirmedFromMemory := 0
	for seed := range uint64(1000) {
		random := rand.New(rand.NewPCG(seed, 4))
		var n Negotiation
		msg := Message{FromUE: true, CSeq: 1, SDP: bodies[random.IntN(4)]}
		for step := range 20 {
			switch { // some calls take the usual course, since bytes are remembered only from an answer on
			case step == 1 && seed%2 == 0:
				msg = Message{Method: Invite, Status: 183, CSeq: 1, Dialog: "b", SDP: bodies[3+random.IntN(3)]}
			case step == 2 && seed%8 == 0:
				msg = Message{Method: Invite, Status: 200, CSeq: 1, Dialog: "b"}
			}
			if n.Observe(msg); n.confirmed && len(n.stored) > 0 {
				confirmedFromMemory++
			}
			forgetful := n
			forgetful.stored = nil
			got, want := reread(&n), reread(&forgetful)
			if !reflect.DeepEqual(got, want) {
				t.Fatalf("seed %d, after %+v: got %+v, want %+v", seed, msg, got, want)
			}
			msg = Message{
				FromUE: random.IntN(3) == 0, Method: []Method{Invite, Invite, Invite, Ack, Prack, Update}[random.IntN(6)],
				Status: []int{0, 183, 183, 200, 488}[random.IntN(5)], CSeq: 1 + random.Uint32N(3)/2,
				Dialog: []string{"b", "b", "b", "c", ""}[random.IntN(5)], SDP: bodies[random.IntN(len(bodies))],
			}
		}
	}
	if confirmedFromMemory < 50 {
		t.Errorf("only %d answers left the bytes as they were", confirmedFromMemory)
	}
}

func TestSDPThatIsCutBeforeItsMediaIsReportedAndTakesNoMediaAway(t *testing.T) {
	head, _, _ := strings.Cut(plainAnswer, "m=")
	for _, body := range []string{head, "v=0\r\ngarbage"} {
		if d, err := Parse("application/sdp", []byte(body)); d != nil || err == nil {
			t.Errorf("%q: got %+v, %v", body, d, err)
		}
	}
}

func TestOnlyAReportThatLeavesOutTheMediaFlowSparesAComponent(t *testing.T) {
	for flow, rtcp := range []string{"", "a=rtcp:3999\n"} {
		s := play(t, ue(Invite, 0, 1, ueVoice(t, rtcp), "preliminary enabled"))
		var ofRTCP, ofMedia policy.Report
		ofRTCP.Spared[flow], ofMedia.Spared[1-flow] = 1<<1, 1<<1
		if Spared(s, &ofRTCP) != 1<<1 || Spared(s, &ofMedia) != 0 {
			t.Errorf("media as flow %d: got %b and %b", flow+1, Spared(s, &ofRTCP), Spared(s, &ofMedia))
		}
	}
}
