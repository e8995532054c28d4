package redact

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"
)

func expect(t *testing.T, f func(string) string, cases map[string]string) {
	t.Helper()
	for in, want := range cases {
		if got := f(in); got != want {
			t.Errorf("%q\n got %s\nwant %s", in, got, want)
		}
	}
}

func TestTextHidesSubscribersWhereverTheyStand(t *testing.T) {
	expect(t, Text, map[string]string{
		"a84b4c@192.0.2.17":                     "a84b4c@*.*.*.*",
		"x9_192.0.2.17_5060":                    "x9_*.*.*.*_5060",
		"k@ue-192-0-2-17.example.org":           "k@ue-*.*.*.*.example.org",
		"k@[2001:db8::1]:5060":                  "k@[*:*]:5060",
		"k@2001:db8:1:2:3:4:5:6":                "k@*:*",
		"k@2001%3Adb8%3A%3A1":                   "k@*:*",
		"k@::ffff:192.0.2.1":                    "k@*:*",
		"pcscf.example.org;17;460011234567890":  "pcscf.example.org;17;***********7890",
		"call-8613900001111-7":                  "call-*********1111-7",
		"<sip:+8613900001111@ims.example.org>":  "<sip:*********1111@ims.example.org>",
		"SIPS:alice:secret@192.0.2.1":           "SIPS:***@*.*.*.*",
		"sip:26001234;phone-context=a@b.org":    "sip:******34@b.org",
		"tel:139-0000-1111;phone-context=a.org": "tel:********111;phone-context=a.org",
		"from +86 139 0000 1111":                "from *********1111",
		"from 139-0000-1111":                    "from ********111",
	})
}

func TestTextLeavesTheRestReadable(t *testing.T) {
	for _, s := range []string{"", "f81d4fae-7dec-11d0-a765-00a0c91e6bf6", "sip:scscf.example.org;lr", "urn:service:sos", "12:30:05 result 5065", "南京"} {
		if got := Text(s); got != s {
			t.Errorf("Text(%q) = %q", s, got)
		}
	}
}

func TestSubscriberShowsAtMostFourDigits(t *testing.T) {
	expect(t, Subscriber, map[string]string{
		"":                      "",
		"8613900001111":         "*********1111",
		"26001234":              "******34",
		"alice@ims.example.org": "***@ims.example.org",
		"460011234567890@a.org": "***********7890@a.org",
		"bob@192.0.2.1":         "***@*.*.*.*",
	})
}

func TestPANIKeepsCellAndAreaOnly(t *testing.T) {
	const public = "3GPP-E-UTRAN;utran-cell-id-3gpp=4600112340000019;network-provided;sbc-domain=p15.025.251.1.example.org"
	expect(t, PANI, map[string]string{
		public + ";ue-ip=[2001:db8::1];ue-port=44726":       public + ";ue-ip=***;ue-port=44726",
		`3GPP-NR;"ue-ip=192.0.2.1", 3GPP-NR;x=13900001111`:  `3GPP-NR;"ue-ip=***", 3GPP-NR;x=********111`,
		`IEEE-802.11;i-wlan-node-id=ffeeddccbbaa`:           `IEEE-802.11;i-wlan-node-id=***`,
		`ADSL;dsl-location="Flat 3; Long Road, Nanjing";a=`: `ADSL;dsl-location=***;a=`,
	})
}

func TestSafeDisarmsWhatATerminalWouldObey(t *testing.T) {
	expect(t, Safe, map[string]string{
		"a\x1b[2Jb\r\nc":        `a\x1b[2Jb\r\nc`,
		"\u009b\u202e\xff\x7f":  `\u009b\u202e\xff\x7f`,
		"<b>13900001111</b> 南京": "<b>13900001111</b> 南京",
	})
}

func TestALongTextIsCutWithoutExposingHalfAnAddress(t *testing.T) {
	got := Text(strings.Repeat("x", maxText-9) + "192.0.2.177" + strings.Repeat("y", 60000))
	if want := strings.Repeat("x", maxText-9) + "..."; got != want {
		t.Errorf("got %d bytes ending in %q", len(got), got[len(got)-20:])
	}
}

func TestNoSurroundingsLetASubscriberOrAControlThrough(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	around := []string{"", "@", ";", "x", "=", "\"", "\x1b", "\n", "\xc2", "sip:", "[", "]", "-", "_", "7", "."}
	pick := func() string { return around[random.IntN(len(around))] + around[random.IntN(len(around))] }
	for range 2000 {
		secret := []string{
			fmt.Sprintf("139%08d", random.IntN(1e8)),
			fmt.Sprintf("10.%d.%d.%d", random.IntN(256), random.IntN(256), random.IntN(256)),
			netip.AddrFrom16([16]byte{0x20, 1, 0xd, 0xb8, 7: byte(random.IntN(2)), 11: byte(random.IntN(2)), 13: 1, 15: 9}).String(),
		}[random.IntN(3)]
		in := pick() + secret + pick()
		for _, got := range []string{Text(in), PANI(in), Subscriber(in)} {
			if strings.Contains(got, secret[:7]) || !utf8.ValidString(got) || strings.ContainsFunc(got, unicode.IsControl) {
				t.Fatalf("%q became %q", in, got)
			}
		}
	}
}

func TestFieldIsMaskedInTheLog(t *testing.T) {
	core, logs := observer.New(zap.InfoLevel)
	zap.New(core).Info("x", Field("call_id", "a@192.0.2.1"))
	if got := logs.All()[0].ContextMap()["call_id"]; got != "a@*.*.*.*" {
		t.Errorf("call_id = %v", got)
	}
}
