package dnsserver

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"
	"go.uber.org/zap"

	"epsfb/internal/config"
	"epsfb/internal/enum/numbers"
	"epsfb/internal/enum/soap"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// start serves some entries on loopback, with further keys of the dns section.
func start(t testing.TB, keys string) *Server {
	t.Helper()
	cfg, err := config.ParseENUMServer("enum.yaml", []byte("operator: a\ndata_dir: x\ndns: {listen: 127.0.0.1:0, "+keys+"}"))
	must(t, err)
	to := func(hosts ...string) (records []soap.Record) {
		for _, host := range hosts {
			records = append(records, soap.Record{URI: "sip:{number}@" + host})
		}
		return records
	}
	many := func(count int) (hosts []string) {
		for i := range count {
			hosts = append(hosts, fmt.Sprint("host", i))
		}
		return hosts
	}
	entries, err := soap.Unpack([]soap.Entry{
		{Number: "+8613*", Records: to("block")}, {Number: "+861390", Records: to("own")}, {Number: "+861391 +86137*", NoRecord: true},
		{Number: "+4410", Records: to(many(15)...)}, {Number: "+4420", Records: to(many(numbers.MaxRecords)...)},
	})
	must(t, err)
	view := &numbers.View{Serial: 7, Profiles: []numbers.Profile{{Owner: "a", Table: new(numbers.Table).With(slices.Values(entries))}}}
	s, err := Listen(cfg, func() *numbers.View { return view }, zap.NewNop())
	must(t, err)
	ctx, stop := context.WithCancel(context.Background())
	done := make(chan struct{})
	go func() { s.Serve(ctx); close(done) }()
	t.Cleanup(func() { stop(); <-done })
	return s
}

func exchange(t *testing.T, s *Server, network string, query *dns.Msg) *dns.Msg {
	t.Helper()
	reply, _, err := (&dns.Client{Net: network, Timeout: 20 * time.Second}).Exchange(query, s.Addr().String())
	must(t, err)
	return reply
}

func question(labels string, kind uint16) *dns.Msg {
	return new(dns.Msg).SetQuestion(labels+"E164.arpa.", kind)
}

func TestEachKindOfNameGetsItsAnswerOnUDPAndTCP(t *testing.T) {
	s := start(t, "")
	const block = `"!^(.*)$!sip:\\1@block!"`
	for _, c := range []struct {
		labels string
		kind   uint16
		rcode  int
		want   string // in the one answer; "" for a denial
	}{
		{"0.9.3.1.6.8.", dns.TypeNAPTR, dns.RcodeSuccess, `100 10 "u" "E2U+sip" "!^.*$!sip:+861390@own!" .`},
		{"2.9.3.1.6.8.", dns.TypeNAPTR, dns.RcodeSuccess, block},
		{"9.3.1.6.8.", dns.TypeANY, dns.RcodeSuccess, block},
		{"5.0.9.3.1.6.8.", dns.TypeNAPTR, dns.RcodeSuccess, block},
		{"*.3.1.6.8.", dns.TypeNAPTR, dns.RcodeSuccess, block},
		{strings.Repeat("1.", 60) + "3.1.6.8.", dns.TypeNAPTR, dns.RcodeSuccess, block},
		{"1.9.3.1.6.8.", dns.TypeNAPTR, dns.RcodeSuccess, ""},
		{"1.7.3.1.6.8.", dns.TypeNAPTR, dns.RcodeSuccess, ""},
		{"1.7.3.1.6.8.", dns.TypeTXT, dns.RcodeSuccess, noRecordText},
		{"0.9.3.1.6.8.", dns.TypeA, dns.RcodeSuccess, ""},
		{"3.1.6.8.", dns.TypeNAPTR, dns.RcodeSuccess, ""},
		{"4.", dns.TypeNS, dns.RcodeSuccess, ""},
		{"3.4.", dns.TypeNAPTR, dns.RcodeNameError, ""},
		{"1.0.1.4.4.", dns.TypeNAPTR, dns.RcodeNameError, ""},
		{"13.6.8.", dns.TypeNAPTR, dns.RcodeNameError, ""},
		{"", dns.TypeSOA, dns.RcodeSuccess, "hostmaster.e164.arpa. 7 "},
		{"", dns.TypeNS, dns.RcodeSuccess, "ns.e164.arpa."},
		{"NS.", dns.TypeA, dns.RcodeSuccess, "127.0.0.1"},
	} {
		for _, network := range []string{"udp", "tcp"} {
			reply := exchange(t, s, network, question(c.labels, c.kind))
			records, want := reply.Answer, c.want
			if want == "" {
				records, want = reply.Ns, "E164.arpa.\t60\tIN\tSOA"
			}
			if reply.Rcode != c.rcode || !reply.Authoritative || len(reply.Answer)+len(reply.Ns) != 1 || !strings.Contains(fmt.Sprint(records), want) {
				t.Errorf("%s over %s: want %q in\n%v", c.labels, network, want, reply)
			}
		}
	}
}

func TestLargeAnswerComesWholeOrNotAtAll(t *testing.T) {
	s := start(t, "")
	for _, c := range []struct {
		labels, network string
		edns            uint16
		want            int
	}{{"0.1.4.4.", "udp", 0, 0}, {"0.1.4.4.", "udp", 1232, 15}, {"0.2.4.4.", "udp", 65000, 0}, {"0.2.4.4.", "tcp", 0, numbers.MaxRecords}} {
		query := question(c.labels, dns.TypeNAPTR)
		if c.edns > 0 {
			query.SetEdns0(c.edns, false)
		}
		if reply := exchange(t, s, c.network, query); len(reply.Answer) != c.want || reply.Truncated != (c.want == 0) || (reply.IsEdns0() != nil) != (c.edns > 0) {
			t.Errorf("%+v: got %d records, truncated %v", c, len(reply.Answer), reply.Truncated)
		}
	}
}

func TestQueryThatIsNotServedGetsItsRcodeAndNoSilence(t *testing.T) {
	open, closed, noTransfer := start(t, ""), start(t, "allow: [192.0.2.0/24]"), start(t, "allow_transfer: []")
	edited := func(edit func(*dns.Msg)) *dns.Msg {
		m := question("0.9.3.1.6.8.", dns.TypeNAPTR)
		edit(m)
		return m
	}
	for name, c := range map[string]struct {
		server *Server
		query  *dns.Msg
		rcode  int
	}{
		"outside the allow list":   {closed, question("0.9.3.1.6.8.", dns.TypeNAPTR), dns.RcodeRefused},
		"transfer by a stranger":   {closed, question("", dns.TypeAXFR), dns.RcodeRefused},
		"transfer by a mere asker": {noTransfer, question("", dns.TypeIXFR), dns.RcodeRefused},
		"outside the zone":         {open, question("x", dns.TypeNAPTR), dns.RcodeRefused},
		"another class":            {open, edited(func(m *dns.Msg) { m.Question[0].Qclass = dns.ClassCHAOS }), dns.RcodeRefused},
		"an update":                {open, edited(func(m *dns.Msg) { m.Opcode = dns.OpcodeUpdate }), dns.RcodeNotImplemented},
		"a NOTIFY with EDNS":       {open, edited(func(m *dns.Msg) { m.SetEdns0(512, false).Opcode = dns.OpcodeNotify }), dns.RcodeNotImplemented},
		"no question":              {open, edited(func(m *dns.Msg) { m.Question = nil }), dns.RcodeFormatError},
		"two OPT records":          {open, edited(func(m *dns.Msg) { m.SetEdns0(512, false).SetEdns0(512, false) }), dns.RcodeFormatError},
		"a later EDNS":             {open, edited(func(m *dns.Msg) { m.SetEdns0(512, false).IsEdns0().SetVersion(1) }), dns.RcodeBadVers},
	} {
		for _, network := range []string{"udp", "tcp"} {
			reply := exchange(t, c.server, network, c.query)
			if reply.Rcode != c.rcode || len(reply.Answer) > 0 || (reply.IsEdns0() == nil) != (c.query.IsEdns0() == nil) {
				t.Errorf("%s over %s: got\n%v", name, network, reply)
			}
		}
	}
}

func TestTransferAndExportHoldTheSameZoneWithItsRepairingWildcards(t *testing.T) {
	s := start(t, "")
	envelopes, err := (&dns.Transfer{ReadTimeout: 20 * time.Second}).In(question("", dns.TypeAXFR), s.Addr().String())
	must(t, err)
	var transferred, exported strings.Builder
	for envelope := range envelopes {
		must(t, envelope.Error)
		for _, rr := range envelope.RR {
			fmt.Fprintln(&transferred, rr)
		}
	}
	must(t, s.zone.Export(&exported, s.view()))
	if want := exported.String() + s.zone.soa(7).String() + "\n"; transferred.String() != want {
		t.Errorf("the transfer is\n%s\nand the export\n%s", &transferred, &exported)
	}
	for _, name := range []string{"*.3.1.6.8", "9.3.1.6.8", "*.9.3.1.6.8", "*.0.9.3.1.6.8", "*.1.9.3.1.6.8", "7.3.1.6.8"} {
		if line := "\n" + name + ".e164.arpa.\t60\tIN\tNAPTR\t" + `100 10 "u" "E2U+sip" "!^(.*)$!sip:\\1@block!" .`; strings.Count(exported.String(), line) != 1 {
			t.Errorf("the zone does not have the block's record once at %s", name)
		}
	}
}

func TestSecondaryIsNotifiedAtTheStartAgainAfterARefusalAndAfterAChange(t *testing.T) {
	secondary, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	must(t, err)
	defer secondary.Close()
	must(t, secondary.SetDeadline(time.Now().Add(time.Minute)))
	s := start(t, fmt.Sprintf("notify: [%q]", secondary.LocalAddr()))
	answer := func(rcode int) {
		buffer, notify := make([]byte, dns.MinMsgSize), new(dns.Msg)
		n, from, err := secondary.ReadFromUDP(buffer)
		must(t, err)
		must(t, notify.Unpack(buffer[:n]))
		if notify.Opcode != dns.OpcodeNotify || notify.Question[0].Name != "e164.arpa." {
			t.Fatalf("got\n%v", notify)
		}
		packed, _ := new(dns.Msg).SetRcode(notify, rcode).Pack()
		_, err = secondary.WriteToUDP(packed, from)
		must(t, err)
	}
	answer(dns.RcodeRefused)
	answer(dns.RcodeSuccess)
	s.Changed()
	answer(dns.RcodeSuccess)
}

var loopback = netip.MustParseAddr("127.0.0.1")

func TestAnsweringAllocatesNothing(t *testing.T) {
	r := responder{Server: start(t, "")}
	for _, labels := range []string{"0.9.3.1.6.8.", "2.9.3.1.6.8.", "3.4."} {
		query, _ := question(labels, dns.TypeNAPTR).SetEdns0(1232, false).Pack()
		if n := testing.AllocsPerRun(100, func() { r.respond(query, loopback) }); n != 0 {
			t.Errorf("%s: %v allocations", labels, n)
		}
	}
}

func FuzzAnyQueryGetsAReplyThatCanBeRead(f *testing.F) {
	for _, query := range []*dns.Msg{question("0.9.3.1.6.8.", dns.TypeNAPTR).SetEdns0(1232, true), new(dns.Msg).SetIxfr("e164.arpa.", 1, "a.", "b.")} {
		packed, _ := query.Pack()
		f.Add(packed)
	}
	r := responder{Server: start(f, "")}
	f.Fuzz(func(t *testing.T, query []byte) {
		if reply, _ := r.respond(query, loopback); reply != nil {
			if err := new(dns.Msg).Unpack(reply); err != nil || len(reply) > maxUDPSize {
				t.Errorf("a reply of %d bytes: %v", len(reply), err)
			}
		}
	})
}
