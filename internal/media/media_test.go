package media

import (
	"fmt"
	"reflect"
	"strings"
	"testing"

	"epsfb/internal/policy"
)

const (
	ueAddr     = "IP4 192.0.2.1"
	remoteAddr = "IP4 198.51.100.2"
	voice      = "m=audio %d RTP/AVP 104\nb=AS:%d\nb=RR:2000\nb=RS:600\na=rtpmap:104 AMR-WB/16000\n"
	video      = "m=video %d RTP/AVPF 99\nb=AS:960\n"
)

func sdpText(addr, sections string) string {
	return strings.ReplaceAll("v=0\no=- 1 1 IN "+addr+"\ns=-\nc=IN "+addr+"\nt=0 0\n"+sections, "\n", "\r\n")
}

func describe(t *testing.T, addr, sections string) *Description {
	t.Helper()
	d, err := Parse("application/sdp", []byte(sdpText(addr, sections)))
	if err != nil {
		t.Fatal(err)
	}
	return d
}

func ueVoice(t *testing.T, more string) *Description {
	return describe(t, ueAddr, fmt.Sprintf(voice, 4000, 41)+more)
}

func remoteVoice(t *testing.T, more string) *Description {
	return describe(t, remoteAddr, fmt.Sprintf(voice, 6000, 49)+more)
}

// outline is a Service in short: "final several enabled removed", or "-" for none.
func outline(s *policy.Service) string {
	if s == nil {
		return "-"
	}
	words := []string{"final"}
	if s.Preliminary {
		words[0] = "preliminary"
	}
	if s.SeveralDialogs {
		words = append(words, "several")
	}
	for _, m := range s.Media {
		words = append(words, [...]string{"up", "down", "enabled", "disabled", "removed"}[m.Status])
	}
	return strings.Join(words, " ")
}

type step struct {
	Message
	want string
}

func ue(m Method, status int, cseq uint32, sdp *Description, want string) step {
	return step{Message{FromUE: true, Method: m, Status: status, CSeq: cseq, Dialog: "b", SDP: sdp}, want}
}

func remote(m Method, status int, cseq uint32, sdp *Description, want string) step {
	return step{Message{Method: m, Status: status, CSeq: cseq, Dialog: "b", SDP: sdp}, want}
}

func (s step) in(dialog string) step {
	s.Dialog = dialog
	return s
}

// play returns the last Service.
func play(t *testing.T, steps ...step) (last *policy.Service) {
	t.Helper()
	var n Negotiation
	for i, s := range steps {
		service := n.Observe(s.Message)
		if got := outline(service); got != s.want {
			t.Fatalf("step %d: got %q, want %q", i+1, got, s.want)
		}
		if service != nil {
			last = service
		}
	}
	return last
}

func TestVoiceCallGivesBandwidthsFiltersAndCodecs(t *testing.T) {
	offer := ue(Invite, 0, 1, ueVoice(t, "a=crypto:1 secret\n"), "preliminary enabled")
	want := []string{"permit out 17 from any to 192.0.2.1 4000", "permit in 17 from 192.0.2.1 to any"}
	if m := play(t, offer).Media[0]; !reflect.DeepEqual(m.Flows[0].Filters, want) || m.Uplink != nil {
		t.Errorf("offer alone: %+v", m)
	}
	got := play(t, offer, remote(Invite, 183, 1, remoteVoice(t, "a=rtcp:6100\n"), "final enabled")).Media
	media := []policy.Media{{
		Number: 1, Status: 2, Uplink: new(uint32(49000)), Downlink: new(uint32(41000)), RR: new(uint32(2000)), RS: new(uint32(600)),
		CodecData: []string{
			"uplink\noffer\nm=audio 4000 RTP/AVP 104\na=rtpmap:104 AMR-WB/16000\n",
			"downlink\nanswer\nm=audio 6000 RTP/AVP 104\na=rtpmap:104 AMR-WB/16000\na=rtcp:6100\n",
		},
		Flows: []policy.Flow{
			{Number: 1, Filters: []string{
				"permit out 17 from 198.51.100.2 to 192.0.2.1 4000", "permit in 17 from 192.0.2.1 to 198.51.100.2 6000"}},
			{Number: 2, RTCP: true, Filters: []string{
				"permit out 17 from 198.51.100.2 to 192.0.2.1 4001", "permit in 17 from 192.0.2.1 to 198.51.100.2 6100"}},
		},
	}}
	if !reflect.DeepEqual(got, media) {
		t.Errorf("got  %+v\nwant %+v", got, media)
	}
}

func TestTerminatingIPv6CallWithMultiplexedRTCP(t *testing.T) {
	const muxed = "m=audio %d RTP/AVP 0\nb=AS:40\na=rtcp-mux\n"
	m := play(t,
		remote(Invite, 0, 1, describe(t, "IP6 2001:db8:2::2", fmt.Sprintf(muxed, 6000)), "preliminary enabled"),
		ue(Invite, 200, 1, describe(t, "IP6 2001:db8:1::1", fmt.Sprintf(muxed, 4000)), "final enabled"),
	).Media[0]
	want := []policy.Flow{{Number: 1, Filters: []string{
		"permit out 17 from 2001:db8:2::/64 to 2001:db8:1::1 4000", "permit in 17 from 2001:db8:1::/64 to 2001:db8:2::2 6000"}},
		{Number: 2, Removed: true}}
	if !reflect.DeepEqual(m.Flows, want) || *m.Uplink != 42000 {
		t.Errorf("got %+v at %d", m.Flows, *m.Uplink)
	}
}

func TestEachAnswerCountsOnce(t *testing.T) {
	first := remoteVoice(t, "a=inactive\n")
	play(t,
		ue(Invite, 0, 1, ueVoice(t, ""), "preliminary enabled"),
		remote(Invite, 183, 1, first, "final disabled"),
		remote(Invite, 183, 1, remoteVoice(t, "a=inactive\n"), "-"),
		ue(Prack, 0, 2, ueVoice(t, "a=sendonly\n"), "-"),
		remote(Prack, 200, 2, remoteVoice(t, "a=recvonly\n"), "final up"),
		ue(Update, 0, 3, ueVoice(t, ""), "-"),
		remote(Update, 200, 3, remoteVoice(t, ""), "final enabled"),
		ue(Update, 0, 3, ueVoice(t, ""), "-"),
		remote(Update, 200, 3, remoteVoice(t, ""), "-"),
		remote(Invite, 200, 1, first, "-"),
		ue(Ack, 0, 1, nil, "-"),
	)
}

func established(t *testing.T, then ...step) []step {
	return append([]step{
		ue(Invite, 0, 1, ueVoice(t, ""), "preliminary enabled"),
		remote(Invite, 200, 1, remoteVoice(t, ""), "final enabled"),
	}, then...)
}

func TestHoldClosesTheGateAndKeepsTheFilters(t *testing.T) {
	steps := established(t,
		remote(Invite, 0, 1, remoteVoice(t, "a=sendonly\n"), "-"),
		ue(Invite, 200, 1, ueVoice(t, "a=recvonly\n"), "final down"),
	)
	if m := play(t, steps...).Media[0]; len(m.Flows[0].Filters) != 2 {
		t.Errorf("got %+v", m.Flows)
	}
	play(t, append(steps,
		remote(Invite, 0, 2, nil, "-"),
		ue(Invite, 200, 2, ueVoice(t, ""), "-"),
		remote(Ack, 0, 2, remoteVoice(t, ""), "final enabled"),
		remote(Ack, 0, 2, remoteVoice(t, ""), "-"),
	)...)
}

func TestStreamThatWasNeverTwoWayHasOneFilter(t *testing.T) {
	m := play(t,
		ue(Invite, 0, 1, ueVoice(t, ""), "preliminary enabled"),
		remote(Invite, 183, 1, remoteVoice(t, "a=sendonly\n"), "final down"),
	).Media[0]
	if len(m.Flows[0].Filters) != 1 || !strings.HasPrefix(m.Flows[0].Filters[0], "permit out") || len(m.Flows[1].Filters) != 2 {
		t.Errorf("got %+v", m.Flows)
	}
}

func TestVideoIsAddedRefusedAndRemoved(t *testing.T) {
	mine, theirs := ueVoice(t, fmt.Sprintf(video, 4002)), remoteVoice(t, fmt.Sprintf(video, 6002))
	play(t, established(t,
		ue(Invite, 0, 2, mine, "-"),
		remote(Invite, 488, 2, nil, "-"),
		ue(Invite, 0, 3, mine, "-"),
		remote(Invite, 183, 3, theirs, "final enabled enabled"),
		remote(Invite, 603, 3, nil, "final enabled removed"),
		ue(Invite, 0, 4, mine, "-"),
		remote(Invite, 0, 1, remoteVoice(t, "a=inactive\n"), "-"), // glare
		ue(Invite, 491, 1, nil, "-"),
		remote(Invite, 200, 4, theirs, "final enabled enabled"),
		ue(Update, 0, 5, ueVoice(t, fmt.Sprintf(video, 0)), "-"),
		remote(Update, 200, 5, remoteVoice(t, fmt.Sprintf(video, 0)), "final enabled removed"),
	)...)
}

func TestINVITEWithoutAnOffer(t *testing.T) {
	play(t,
		ue(Invite, 0, 1, nil, "-"),
		remote(Invite, 183, 1, remoteVoice(t, ""), "preliminary enabled"),
		ue(Prack, 0, 2, ueVoice(t, ""), "final enabled"),
		remote(Invite, 200, 1, remoteVoice(t, ""), "-"),
	)
}

func TestForksAreSeveralDialogsUntilOneAnswers(t *testing.T) {
	last := play(t,
		ue(Invite, 0, 1, ueVoice(t, fmt.Sprintf(video, 4002)), "preliminary enabled enabled"),
		remote(Invite, 183, 1, remoteVoice(t, fmt.Sprintf(video, 0)), "final enabled removed"),
		remote(Invite, 183, 1, describe(t, "IP4 203.0.113.3", fmt.Sprintf(voice+video, 7000, 49, 7002)), "final several enabled enabled").in("c"),
		remote(Invite, 200, 1, nil, "final enabled removed"),
		remote(Invite, 200, 1, remoteVoice(t, "a=inactive\n"), "-").in("c"),
	)
	if got := last.Media[0].Flows[0].Filters[1]; got != "permit in 17 from 192.0.2.1 to 198.51.100.2 6000" {
		t.Errorf("got %s", got)
	}
}

func TestSDPIsFoundInBodiesAsHandsetsWriteThem(t *testing.T) {
	plain := sdpText(ueAddr, fmt.Sprintf(voice, 4000, 41))
	for name, tc := range map[string]struct {
		contentType, body string
		streams           int
	}{
		"multipart": {`multipart/mixed; boundary="x y"`, "--x y\r\nContent-Type: application/pidf+xml\r\n\r\n<p/>\r\n" +
			"--x y\r\ncontent-type: Application/SDP\r\n\r\n" + plain + "\r\n--x y--\r\n", 1},
		"bare line feeds, no last one": {"application/sdp;charset=utf-8", strings.TrimSpace(strings.ReplaceAll(plain, "\r", "")), 1},
		"odd lines":                    {"application/sdp", plain + "\r\nb=YZ:1\r\nx=1\r\n", 1},
		"fax":                          {"application/sdp", plain + "m=image 5000 udptl t38\r\n", 2},
		"no SDP":                       {"text/plain", "v=0", 0},
	} {
		d, err := Parse(tc.contentType, []byte(tc.body))
		if err != nil || (d == nil) != (tc.streams == 0) || d != nil && len(d.streams) != tc.streams {
			t.Errorf("%s: got %+v, %v", name, d, err)
		}
	}
	for contentType, body := range map[string]string{"application/sdp": "v=0\r\nm=audio x", "multipart/mixed;boundary=x": "--x\r\nno"} {
		if _, err := Parse(contentType, []byte(body)); err == nil || !strings.Contains(err.Error(), "malformed") {
			t.Errorf("%s: got %v", contentType, err)
		}
	}
}

// FuzzSDP holds that no body makes a filter that TS 29.214 clause 5.3.8 forbids.
func FuzzSDP(f *testing.F) {
	f.Add(sdpText(ueAddr, fmt.Sprintf(voice+video, 4000, 41, 4002)+"a=rtcp:1 IN IP6 fe80::1%x y\n"))
	f.Fuzz(func(t *testing.T, body string) {
		d, _ := Parse("application/sdp", []byte(body))
		if d == nil {
			return
		}
		var n Negotiation
		n.Observe(Message{FromUE: true, SDP: d})
		for _, m := range n.Observe(Message{Status: 200, Dialog: "b", SDP: d}).Media {
			for _, flow := range m.Flows {
				for _, filter := range flow.Filters {
					if words := len(strings.Fields(filter)); words < 7 || words > 8 || strings.ContainsAny(filter, "!,-%") {
						t.Fatalf("filter %q", filter)
					}
				}
			}
		}
	})
}
