package enum

import (
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"
)

// byPrefix answers with the host of the number, else of its longest block, and denies a * label with an rcode.
func byPrefix(hosts map[string]string, denial int, writesNumber bool) func(*dns.Msg) *dns.Msg {
	return func(query *dns.Msg) *dns.Msg {
		name, reply := query.Question[0].Name, new(dns.Msg).SetReply(query)
		labels := dns.SplitDomainName(strings.TrimSuffix(name, "enum.test."))
		slices.Reverse(labels)
		digits := strings.Join(labels, "")
		host := hosts[digits]
		for length := len(digits); host == "" && length > 0; length-- {
			host = hosts[digits[:length]+"*"]
		}
		user := `\\1`
		if writesNumber {
			user = "+" + digits
		}
		switch {
		case strings.Contains(digits, "*"):
			reply.Rcode, reply.Authoritative = denial, true
		case host == "" || host == "none":
			reply.Rcode = dns.RcodeNameError
		default:
			reply.Answer = []dns.RR{&dns.NAPTR{Hdr: dns.RR_Header{Name: name, Rrtype: dns.TypeNAPTR, Class: dns.ClassINET},
				Flags: "u", Service: "E2U+sip", Regexp: "!^(.*)$!sip:" + user + "@" + host + "!", Replacement: "."}}
		}
		return reply
	}
}

func TestBlocksAreToldFromNumbersOnAServerThatMatchesByPrefix(t *testing.T) {
	for name, c := range map[string]struct {
		hosts map[string]string
		want  Status
	}{
		"only a block":                        {map[string]string{"8*": "x"}, Wildcard},
		"a block whose neighbours are ported": {map[string]string{"86*": "x", "860": "y", "862": "y", "863": "none"}, Wildcard},
		"a block with five ported neighbours": {map[string]string{"8*": "x", "860": "y", "862": "y", "863": "y", "864": "y", "865": "y"}, Wildcard},
		"a number alone":                      {map[string]string{"861": "x"}, Found},
		"a number in another's block":         {map[string]string{"86*": "y", "861": "x"}, Found},
		"neighbours with the same centre":     {map[string]string{"86*": "y", "860": "x", "861": "x", "862": "x"}, Found},
	} {
		t.Run(name, func(t *testing.T) {
			for _, denial := range []int{dns.RcodeNameError, dns.RcodeSuccess, dns.RcodeRefused, dns.RcodeFormatError} {
				for _, writesNumber := range []bool{false, true} {
					expect(t, resolver(t, byPrefix(c.hosts, denial, writesNumber)), c.want, "sip:+861@x")
				}
			}
		})
	}
}

func TestTenEqualRecordsAreNoBlock(t *testing.T) {
	var records strings.Builder
	for _, digit := range "0123456789" {
		records.WriteString(string(digit) + ".6.8 " + to("x"))
	}
	expect(t, resolver(t, zone(t, records.String())), Found, "sip:+861@x")
}

func TestPatternThatIsNotPOSIXIsReported(t *testing.T) {
	for pattern, want := range map[string]Status{
		`^\\+(\\d+)$`: NotPOSIX, `^\\+([\\d]*)$`: NotPOSIX, `^(?:\\+)(.*)$`: NotPOSIX, `^(.*?)$`: NotPOSIX, `^(?=x)(.*)`: NotPOSIX,
		`^\\+?([0-9]+)$`: Found, `^\\+([[:digit:]]{3})$`: Found,
	} {
		// A good record after it does not help: the proxy stops at the first.
		records := `1.6.8 NAPTR 1 1 "u" "E2U+sip" "!` + pattern + `!sip:\\1@x!" .` + "\n1.6.8 " + to("y")
		got := resolver(t, zone(t, records)).Resolve(t.Context(), "+861")
		if got.Status != want || strings.Contains(got.Cause, "not POSIX") != (want == NotPOSIX) {
			t.Errorf("%s: got %+v, want %s", pattern, got, want)
		}
	}
}

func TestHiddenWildcardIsGivenAsTheCause(t *testing.T) {
	for records, want := range map[string]string{
		"*.8 " + to("x") + "2.6.8 " + to("y"):       "the wildcard for +8 is hidden from this number by another record that begins with +86 ",
		"*.6.8 " + to("x") + "0.1.6.8 " + to("y"):   "the wildcard for +86 is hidden from this number by another record that begins with +861 ",
		"*.6.8 " + to("x") + `1.6.8 TXT "left out"`: "",
		"*.7.8 " + to("x") + "2.6.8 " + to("y"):     "",
	} {
		got := resolver(t, zone(t, records)).Resolve(t.Context(), "+861")
		if cause, _, _ := strings.Cut(got.Cause, "("); got.Status != Missing || cause != want {
			t.Errorf("%s: got %+v, want the cause %q", records, got, want)
		}
	}
}

func TestBlocksAreFoundWhateverAServerDoesWithOtherNames(t *testing.T) {
	type server = func(*dns.Msg) *dns.Msg
	const ourLabels = 5 // of 1.6.8.enum.test
	for name, quirk := range map[string]func(server) server{
		"ranges of one length": func(plain server) server {
			return func(query *dns.Msg) *dns.Msg {
				if dns.CountLabel(query.Question[0].Name) != ourLabels {
					return new(dns.Msg).SetRcode(query, dns.RcodeNameError)
				}
				return plain(query)
			}
		},
		"a default for what is no number": func(plain server) server {
			byDefault := zone(t, "* "+to("default"))
			return func(query *dns.Msg) *dns.Msg {
				if strings.HasPrefix(query.Question[0].Name, "*") {
					return byDefault(query)
				}
				return plain(query)
			}
		},
		"REFUSED for what it does not hold": func(plain server) server {
			return func(query *dns.Msg) *dns.Msg {
				if reply := plain(query); reply.Rcode == dns.RcodeSuccess {
					return reply
				}
				return new(dns.Msg).SetRcode(query, dns.RcodeRefused)
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			for entry, want := range map[string]Status{"8*": Wildcard, "861": Found} {
				expect(t, resolver(t, quirk(byPrefix(map[string]string{entry: "x"}, dns.RcodeNameError, false))), want, "sip:+861@x")
			}
		})
	}
}

func TestPatternOfAReserveRecordIsReportedToo(t *testing.T) {
	records := "1.6.8 " + to("x") + `1.6.8 NAPTR 10 20 "u" "E2U+sip" "!^\\+(\\d+)$!sip:\\1@y!" .`
	expect(t, resolver(t, zone(t, records)), NotPOSIX, "sip:+861@x")
}
