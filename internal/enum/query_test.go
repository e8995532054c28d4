package enum

import (
	"context"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"
	"golang.org/x/time/rate"
)

func TestReferralIsFollowed(t *testing.T) {
	parent := zone(t, "6.8 NS ns\nns A 127.0.0.1")
	edited := func(edit func(*dns.Msg)) func(*dns.Msg) *dns.Msg {
		return func(query *dns.Msg) *dns.Msg {
			reply := parent(query)
			if !reply.Authoritative {
				edit(reply)
			}
			return reply
		}
	}
	for name, first := range map[string]func(*dns.Msg) *dns.Msg{
		"with glue":             parent,
		"without glue":          edited(func(m *dns.Msg) { m.Extra = nil }),
		"in the answer section": edited(func(m *dns.Msg) { m.Answer, m.Ns = m.Ns, nil }),
	} {
		t.Run(name, func(t *testing.T) {
			r := resolver(t, first)
			r.ReferralPort = serve(t, zone(t, "1.6.8 "+to("x"))).Port()
			expect(t, r, Found, "sip:+861@x")
		})
	}
}

func TestFaultyServerIsNotAMissingRecord(t *testing.T) {
	replying := func(rcode int, authority string) func(*dns.Msg) *dns.Msg {
		records := parse(t, authority)
		return func(query *dns.Msg) *dns.Msg {
			reply := new(dns.Msg).SetRcode(query, rcode)
			reply.Ns = records
			return reply
		}
	}
	for want, answer := range map[string]func(*dns.Msg) *dns.Msg{
		"answered SERVFAIL":            replying(dns.RcodeServerFailure, ""),
		"answered REFUSED":             replying(dns.RcodeRefused, ""),
		"answered FORMERR":             replying(dns.RcodeFormatError, ""),
		"neither serves":               replying(dns.RcodeSuccess, ""),
		"refers to the zone .":         replying(dns.RcodeSuccess, ". NS ns"),
		"refers to the zone test.":     replying(dns.RcodeSuccess, "test. NS ns"),
		"refers to the zone 4.4.":      replying(dns.RcodeSuccess, "4.4 NS ns"),
		"referrals for 6.8.enum.test.": zone(t, "6.8 NS ns\nns A 127.0.0.1"),
		"it has no address":            zone(t, "6.8 NS ns"),
		"no result after 64 queries":   zone(t, "6.8 NS ns.6.8"),
	} {
		t.Run(want, func(t *testing.T) { expect(t, resolver(t, answer), Failed, want) })
	}
}

func TestSilenceAtAnyStepIsATimeOut(t *testing.T) {
	records := zone(t, `1.6.8 NAPTR 1 1 "" "" "" next`+"\n1.6.8 "+to("late")+"next "+to("x"))
	for _, unanswered := range []string{"1.6.8.", "next.", "*."} {
		r := resolver(t, func(query *dns.Msg) *dns.Msg {
			if strings.HasPrefix(query.Question[0].Name, unanswered) {
				return nil
			}
			return records(query)
		})
		r.Timeout = 100 * time.Millisecond
		expect(t, r, TimedOut, "no answer in time")
	}
}

func TestLostQueryIsSentAgain(t *testing.T) {
	var queries atomic.Int32
	records := zone(t, "1.6.8 "+to("x"))
	r := resolver(t, func(query *dns.Msg) *dns.Msg {
		if queries.Add(1) == 1 {
			return nil
		}
		return records(query)
	})
	r.Timeout = 2 * time.Second
	expect(t, r, Found, "sip:+861@x")
}

func TestServerWithoutEDNSIsAskedWithout(t *testing.T) {
	records := zone(t, "1.6.8 "+to("x"))
	expect(t, resolver(t, func(query *dns.Msg) *dns.Msg {
		if query.IsEdns0() != nil {
			return new(dns.Msg).SetRcodeFormatError(query)
		}
		return records(query)
	}), Found, "sip:+861@x")
}

func TestBatchKeepsItsOrderAndItsRateWithTheWildcardProbes(t *testing.T) {
	const count, perSecond, queriesEach = 20, 200, 2 // the numbers share the probe beside them
	r := resolver(t, zone(t, "* "+to("x")))
	r.Limit = rate.NewLimiter(perSecond, 1)
	var numbers []string
	for i := range count {
		numbers = append(numbers, fmt.Sprint("+86", i))
	}
	began, next := time.Now(), 0
	for i, result := range r.ResolveAll(t.Context(), numbers) {
		if i != next || result.URI != "sip:"+numbers[i]+"@x" {
			t.Errorf("result %d is of number %d: %+v", next, i, result)
		}
		next++
	}
	if took := time.Since(began); next != count || took < (count*queriesEach-2)*time.Second/perSecond {
		t.Errorf("%d results in %v", next, took)
	}
}

func TestCancelledBatchReportsNoFault(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	r := resolver(t, func(*dns.Msg) *dns.Msg { cancel(); return nil })
	r.Timeout = time.Hour
	for _, result := range r.ResolveAll(ctx, []string{"+861", "+862"}) {
		t.Errorf("got %+v", result)
	}
}
