package sipfwd

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"sync/atomic"
	"testing"
	"time"
)

// zone resolves every name to loopback, but "stuck.test", for which it never answers.
type zone struct {
	services []*net.SRV
	only     string // if set, the one protocol that has the services
	lookups  atomic.Int32
	down     atomic.Bool
}

func (z *zone) LookupNetIP(ctx context.Context, _, host string) ([]netip.Addr, error) {
	z.lookups.Add(1)
	if host == "stuck.test" {
		<-ctx.Done()
	}
	if z.down.Load() || ctx.Err() != nil {
		return nil, &net.DNSError{IsTimeout: true}
	}
	return []netip.Addr{netip.MustParseAddr("127.0.0.1")}, nil
}

func (z *zone) LookupSRV(_ context.Context, _, protocol, _ string) (string, []*net.SRV, error) {
	if z.only != "" && z.only != protocol {
		return "", nil, &net.DNSError{IsNotFound: true}
	}
	return "", z.services, nil
}

func TestANameIsLookedUpOnceAndWhatWaitedKeepsItsOrder(t *testing.T) {
	var z zone
	r := newRig(t, setup{options: func(o *Options, r *rig) {
		z.services = []*net.SRV{{Target: "a.test", Port: r.core.addr.Port()}}
		o.Resolver, o.Core.NextHop = &z, "scscf.test"
	}})
	for i := range 20 {
		r.send("MESSAGE", fmt.Sprint(i), fmt.Sprintf("CSeq: %d MESSAGE", i))
	}
	for i := range 20 {
		equal(t, "CSeq", r.core.expect("MESSAGE").value("CSeq"), fmt.Sprintf("%d MESSAGE", i))
	}
	equal(t, "lookups", z.lookups.Load(), 1)
}

func TestALookupThatHangsStallsNoOtherCall(t *testing.T) {
	r := newRig(t, setup{options: func(o *Options, _ *rig) { o.Resolver, o.Core.NextHop = &zone{}, "" }})
	for i, host := range []string{"stuck.test", "good.test"} {
		r.caller.send(r.caller.request("INVITE", fmt.Sprintf("sip:%s:%d", host, r.core.addr.Port()), fmt.Sprint(i)))
	}
	r.core.expect("INVITE sip:good.test")
}

func TestKnownAddressesStayInUseWhileDNSIsDown(t *testing.T) {
	var z zone
	r := newRig(t, setup{options: func(o *Options, r *rig) {
		o.Resolver, o.DNSCacheTime, o.Core.NextHop = &z, time.Nanosecond, fmt.Sprint("scscf.test:", r.core.addr.Port())
	}})
	r.quiet()
	z.down.Store(true)
	eventually(t, "lookups have failed", func() bool { r.quiet(); return z.lookups.Load() > 3 })
	r.quiet()
}

func TestANameThatDoesNotExistGives500(t *testing.T) {
	r := newRig(t, setup{options: func(o *Options, _ *rig) { o.Core.NextHop = "nowhere.test" }})
	r.send("INVITE", "1")
	r.caller.expect("500")
}

// anyName resolves every name to loopback at once.
type anyName struct{ noDNS }

func (anyName) LookupNetIP(context.Context, string, string) ([]netip.Addr, error) {
	return []netip.Addr{netip.MustParseAddr("127.0.0.1")}, nil
}
