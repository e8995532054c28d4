package trace

import (
	"testing"

	"epsfb/cellmap"
	"epsfb/internal/call"
	"epsfb/internal/dialplan"
	"epsfb/internal/policy"
	"epsfb/internal/radio"
)

func viewOf(subscribersAndURIs ...string) View {
	v := View{Ring: NewRing(8), Plan: dialplan.New(dialplan.Options{})}
	for i := 0; i < len(subscribersAndURIs); i += 2 {
		id := call.ID(i/2 + 1)
		v.Ring.Note(&call.Note{Kind: call.Invited, Call: id, At: 1, Summary: call.Summary{Subscriber: subscribersAndURIs[i]}})
		v.Ring.SIP(&Message{Call: id, Method: "INVITE", FromAccess: true, Held: true, Dialled: subscribersAndURIs[i+1]})
	}
	return v
}

func TestANumberIsFoundHoweverItIsSpelled(t *testing.T) {
	v := viewOf("8613900001111", "tel:110", "8675526001234", "sip:013700002222;phone-context=ims.example.org@ims.example.org;user=phone",
		"13600003333@ims.example.org", "urn:service:sos")
	for want, spellings := range [][]string{
		{"13900001112", "+13900001111", "1111", "86139", "10", "+44 13900001111"},
		{
			"13900001111", "+8613900001111", " 8613900001111", "0086 139 0000 1111", "(+86)139-0000-1111", "１３９００００１１１１", "013900001111",
			"tel:+86-139-0000-1111", `"A" <sip:%2B8613900001111@ims.example.org;user=phone>`, "\u202d139\u00a00000\u00a01111\u202c", "110",
		},
		{"0755-26001234", "(0755) 2600 1234", "26001234", "+86 0755 26001234", "+86 (0)755 26001234", "+8613700002222"},
		{"+8613600003333"},
	} {
		for _, spelling := range spellings {
			n, ok := ParseNumber(spelling)
			found := v.FindNumber(n)
			if !ok || len(found) != min(want, 1) {
				t.Errorf("%q finds %d calls", spelling, len(found))
			} else if want > 0 && found[0].Serial != call.ID(want) {
				t.Errorf("%q finds call %d, want %d", spelling, found[0].Serial, want)
			}
		}
	}
	for _, text := range []string{"", "+", "000", "alice", "*******1111", "a84b4c76@host"} {
		if n, ok := ParseNumber(text); ok {
			t.Errorf("%q is the number %v", text, n)
		}
	}
}

func TestOnlyShortAndEmergencyNumbersAreShownInFull(t *testing.T) {
	for uri, want := range map[string]string{
		"tel:12315;phone-context=+86755": "12315", "sip:110@ims.example.org": "110", "urn:service:sos.police": "urn:service:sos.police",
		"tel:+86-139-0000-1111": "*********1111", "tel:26001234": "******34", "tel:*21*13900001111#": "***",
		"sip:alice@example.org": "sip:***@example.org", "sip:a.very.long.name.that.does.not.end.before.the.room.for.it.does@example.org": "sip:...",
	} {
		if got := viewOf("1", uri).Recent(1)[0].Dialled; got != want {
			t.Errorf("%s is shown as %s, want %s", uri, got, want)
		}
	}
}

func TestTheAreaIsTheINVITEsAndTheNetworksCellReplacesThePhones(t *testing.T) {
	cell := func(text string) radio.Location {
		l, err := radio.ParseCellID(text)
		if err != nil {
			t.Fatal(err)
		}
		return l
	}
	var f Facts
	f.AddMessage(&Message{Method: "INVITE", FromAccess: true, Found: call.Finding{Location: cell("46001DE0400DE0575001"), Area: cellmap.Area{Code: "025", Region: "250"}}})
	if got := (View{}).Details(&f).NR.String(); got != "46001DE0400DE0575001 (460-01-14550389-1), as the phone says" {
		t.Error(got)
	}
	f.AddNote(&call.Note{Kind: call.Reported, Report: policy.Report{Location: cell("46001DE0400DE0575000")}})
	f.AddMessage(&Message{Method: "PRACK", FromAccess: true, Found: call.Finding{Location: cell("46001D80A599A41F"), Network: true, Area: cellmap.Area{Code: "025", Region: "251"}}})
	want := Details{
		NR: Cell{ID: "46001DE0400DE0575000", CGI: "460-01-14550389-0"}, LTE: Cell{ID: "46001D80A599A41F", CGI: "460-01-367012-31"},
		AreaCode: "025", RegionCode: "250",
	}
	if got := (View{}).Details(&f); got != want {
		t.Errorf("%+v", got)
	}
}
