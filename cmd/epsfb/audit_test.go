package main

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"

	"epsfb/cellmap"
	"epsfb/internal/enum"
)

// enumServer is a DNS server whose answer for a number is the host of its SIP URI, "" for no record, or silence.
// The probes for a wildcard reach it as numbers that end in *.
type enumServer struct {
	address netip.AddrPort
	queries atomic.Int32
}

const enumSilence = "silence"

func startENUM(t *testing.T, hostOf func(number string) string) *enumServer {
	t.Helper()
	socket, err := net.ListenPacket("udp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	s, started := &enumServer{address: netip.MustParseAddrPort(socket.LocalAddr().String())}, make(chan struct{})
	server := &dns.Server{PacketConn: socket, NotifyStartedFunc: func() { close(started) }}
	server.Handler = dns.HandlerFunc(func(w dns.ResponseWriter, query *dns.Msg) {
		s.queries.Add(1)
		name, reply := query.Question[0].Name, new(dns.Msg).SetReply(query)
		digits := dns.SplitDomainName(strings.TrimSuffix(name, "enum.test."))
		slices.Reverse(digits)
		switch host := hostOf(strings.Join(digits, "")); host {
		case enumSilence:
			return
		case "":
			reply.Rcode = dns.RcodeNameError
		default:
			reply.Answer = []dns.RR{&dns.NAPTR{Hdr: dns.RR_Header{Name: name, Rrtype: dns.TypeNAPTR, Class: dns.ClassINET},
				Flags: "u", Service: "E2U+sip", Regexp: "!.*!sip:" + host + "!", Replacement: "."}}
		}
		_ = w.WriteMsg(reply)
	})
	go func() { _ = server.ActivateAndServe() }()
	<-started
	t.Cleanup(func() { _ = server.Shutdown() })
	return s
}

func (s *enumServer) plan(timeout string) string {
	return fmt.Sprintf("%s  enum: {server: %q, suffix: enum.test, timeout: %s}\n", chinaPlan, s.address, timeout)
}

// patchy has 110 everywhere. For other numbers, region 250 has nothing and region 251 a wildcard.
func patchy(number string) string {
	switch {
	case strings.HasSuffix(number, "110"):
		return "upas.test"
	case strings.HasPrefix(number, "86251014454251"):
		return "transit.test"
	case strings.HasPrefix(number, "86755") && strings.HasSuffix(number, "119"):
		return "cm.test"
	}
	return ""
}

func TestAuditListsOnlyWhatHasNoRecordOfItsOwn(t *testing.T) {
	plan := startENUM(t, patchy).plan("30s")
	got := runWithPlan(t, plan, "audit", "--dial", "110,119")
	got.expect(t, exitBadInput, "checked=6 found=4 wildcard=1 missing=1 timeout=0")
	const want = `area_code=025 region_code=250 dial=119 enum=missing number=tel:+86251014454250119 route=number-analysis
area_code=025 region_code=251 dial=119 enum=wildcard number=tel:+86251014454251119 enum_uri=sip:transit.test route=transit
`
	if got.stdout != want {
		t.Errorf("got\n%swant\n%s", got.stdout, want)
	}
	if got = runWithPlan(t, plan, "audit", "--dial", "110"); got.status != exitOK || got.stdout != "" {
		t.Errorf("with every record there: %+v", got)
	}
	runWithPlan(t, plan, "audit", "--all", "--dial", "119", "--dial", "110, 119,").expect(t, exitBadInput, "checked=6",
		"area_code=0755 region_code=203 dial=119 enum=found number=tel:+867551014454203119 enum_uri=sip:cm.test route=other-operator-ibcf")
}

func TestWildcardAloneFailsTheAudit(t *testing.T) {
	plan := startENUM(t, func(string) string { return "transit.test" }).plan("30s")
	runWithPlan(t, plan, "audit", "--dial", "110").expect(t, exitBadInput, "audit failed: 3 with only a wildcard, of 3")
}

func TestSilentServerIsATimeOutAndNotAMissingRecord(t *testing.T) {
	plan := startENUM(t, func(string) string { return enumSilence }).plan("20ms")
	got := runWithPlan(t, plan, "audit", "--dial", "110")
	got.expect(t, exitBadInput, "missing=0 timeout=3")
	if strings.Count(got.stdout, "enum=timeout") != 3 || strings.Contains(got.stdout, "route=") {
		t.Errorf("the audit lists\n%s", got.stdout)
	}
	runWithPlan(t, plan, "explain", "--cell", shenzhenNR, "--dial", "110").expect(t, exitBadInput, "no answer in time", "enum=timeout", "hold=yes")
}

func TestAuditKeepsToItsRateAndAsksOnceForASharedNumber(t *testing.T) {
	var askedForNumbers atomic.Int32
	began := time.Now()
	server := startENUM(t, func(number string) string {
		if !strings.HasSuffix(number, "*") {
			askedForNumbers.Add(1)
		}
		return ""
	})
	runWithPlan(t, server.plan("30s"), "audit", "--dial", "4008001234,13900001111", "--rate", "200").expect(t, exitBadInput, "missing=6")
	if n := askedForNumbers.Load(); n != 3 {
		t.Errorf("%d numbers were asked for, want each area's 400 number and the mobile", n)
	}
	if queries, took := server.queries.Load(), time.Since(began); took < time.Duration(queries-1)*5*time.Millisecond {
		t.Errorf("%d queries in %v, want them 5 ms apart", queries, took)
	}
}

func TestBlockOnAServerThatDeniesWildcardLabelsFailsTheAudit(t *testing.T) {
	plan := startENUM(t, func(number string) string {
		return map[bool]string{false: "transit.test"}[strings.HasSuffix(number, "*")]
	}).plan("30s")
	runWithPlan(t, plan, "audit", "--dial", "110", "--rate", "1000").expect(t, exitBadInput, "audit failed: 3 with only a wildcard, of 3")
}

func TestAuditAndExplainNameAHiddenWildcard(t *testing.T) {
	plan := startENUM(t, func(number string) string { return map[string]string{"86251014454*": "transit.test"}[number] }).plan("30s")
	const cause = "the wildcard for +86251014454 is hidden from this number by another record that begins with +862510144542"
	got := runWithPlan(t, plan, "audit", "--dial", "119", "--rate", "1000")
	if got.status != exitBadInput || strings.Count(got.stdout, cause) != 2 {
		t.Errorf("want the cause for both regions of area 025, got %+v", got)
	}
	if got = runWithPlan(t, plan, "explain", "--cell", nanjingLTE, "--dial", "119"); !strings.Contains(got.stdout, "enum_detail="+cause) {
		t.Errorf("explain prints\n%s", got.stdout)
	}
}

func TestRegionThatGivesNoNumberFailsTheAudit(t *testing.T) {
	path := writeDialConfig(t, startENUM(t, patchy).plan("30s"), dialCells+"LTE,460,01,0x0001,,010,west\nLTE,460,01,0x0002,,0991,west\n")
	var stdout, stderr bytes.Buffer
	status := run([]string{"audit", "--config", path, "--dial", "110"}, &stdout, &stderr)
	dialOutcome{status, stdout.String(), stderr.String()}.expect(t, exitBadInput, "2 with no number to look up, of 5",
		`area_code=010 region_code=west dial=110 enum=no-number detail="the region code \"west\" is not digits"`)
}

// stopOnWrite interrupts an audit at its first line of progress.
type stopOnWrite struct {
	bytes.Buffer
	stop func()
}

func (w *stopOnWrite) Write(p []byte) (int, error) {
	w.stop()
	return w.Buffer.Write(p)
}

func TestInterruptedAuditKeepsItsFindingsAndFails(t *testing.T) {
	server := startENUM(t, func(number string) string { return map[string]string{"862": enumSilence}[number] })
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	var stdout bytes.Buffer
	stderr, area := stopOnWrite{stop: stop}, cellmap.Area{Code: "025", Region: "250"}
	a := audit{
		calls:    []auditedCall{{area: area, dial: "1", number: "+861"}, {area: area, dial: "2", number: "+862"}},
		resolver: enum.Resolver{Server: server.address, Suffix: "enum.test", Timeout: time.Minute},
		stdout:   &stdout, stderr: &stderr,
	}
	err := a.run(ctx)
	if err == nil || !strings.Contains(err.Error(), "1 with no record, 1 not checked") ||
		!strings.Contains(stderr.String(), "progress: 1 of 2 checked") || !strings.Contains(stdout.String(), "dial=1 enum=missing") {
		t.Errorf("%v\n%s%s", err, &stdout, &stderr)
	}
}

func TestAuditNamesAMistakeBeforeItAsks(t *testing.T) {
	server := startENUM(t, patchy)
	plan := server.plan("30s")
	runWithPlan(t, plan, "audit").expect(t, exitUsage, "--dial is needed")
	runWithPlan(t, plan, "audit", "--dial", ",").expect(t, exitUsage, "--dial is needed")
	runWithPlan(t, plan, "audit", "--dial", "110", "--rate", "0").expect(t, exitUsage, "--rate")
	runWithPlan(t, plan, "audit", "--dial", "110 119").expect(t, exitBadInput, "put commas between")
	runWithPlan(t, plan, "audit", "--dial", "110;119").expect(t, exitBadInput, "neither a number nor a URI")
	runWithPlan(t, plan, "audit", "--dial", "110,999").expect(t, exitBadInput, "--dial 999: there is nothing to look up: no rule matches")
	runWithPlan(t, chinaPlan, "audit", "--dial", "110").expect(t, exitBadInput, "set dialplan.enum.server")
	runWithPlan(t, strings.Replace(plan, "  routing_code: 1014454\n", "", 1), "audit", "--dial", "110").
		expect(t, exitBadInput, "dialplan.routing_code is not set")
	if n := server.queries.Load(); n != 0 {
		t.Errorf("%d queries were sent", n)
	}
}

func TestExplainNamesTheRoute(t *testing.T) {
	plan := startENUM(t, patchy).plan("30s")
	explain := func(dial string) dialOutcome {
		return runWithPlan(t, plan, "explain", "--cell", nanjingLTE, "--dial", dial)
	}
	explain("110").expect(t, exitOK, "",
		"enum_name=0.1.1.0.5.2.4.5.4.4.1.0.1.5.2.6.8.enum.test", "enum=found", "enum_uri=sip:upas.test", "route=own-fixed-ims")
	explain("119").expect(t, exitOK, "", "enum=missing", "route=number-analysis")
	explain("urn:service:sos").expect(t, exitOK, "not a telephone number", "enum=no-number")
}
