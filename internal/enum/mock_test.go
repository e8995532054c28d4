package enum

import (
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"
)

// serve answers on one loopback port over UDP and TCP. A nil reply is never sent.
func serve(t *testing.T, answer func(query *dns.Msg) *dns.Msg) netip.AddrPort {
	t.Helper()
	handler := dns.HandlerFunc(func(w dns.ResponseWriter, query *dns.Msg) {
		if reply := answer(query); reply != nil {
			if w.LocalAddr().Network() == "udp" {
				reply.Truncate(udpSize)
			}
			_ = w.WriteMsg(reply)
		}
	})
	for range 20 {
		tcp, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			t.Fatal(err)
		}
		udp, err := net.ListenPacket("udp", tcp.Addr().String())
		if err != nil {
			tcp.Close()
			continue
		}
		for _, server := range []*dns.Server{{Listener: tcp}, {PacketConn: udp}} {
			started := make(chan struct{})
			server.Handler, server.NotifyStartedFunc = handler, func() { close(started) }
			go func() { _ = server.ActivateAndServe() }()
			<-started
			t.Cleanup(func() { _ = server.Shutdown() })
		}
		return netip.MustParseAddrPort(tcp.Addr().String())
	}
	t.Fatal("no port is free for both UDP and TCP")
	return netip.AddrPort{}
}

func parse(t *testing.T, text string) []dns.RR {
	t.Helper()
	var records []dns.RR
	parser := dns.NewZoneParser(strings.NewReader("$TTL 60\n"+text+"\n"), "enum.test.", "")
	for rr, ok := parser.Next(); ok; rr, ok = parser.Next() {
		records = append(records, rr)
	}
	if err := parser.Err(); err != nil {
		t.Fatal(err)
	}
	return records
}

// zone answers as an authoritative server does, with wildcards. NS records delegate, and every A record is glue.
func zone(t *testing.T, text string) func(*dns.Msg) *dns.Msg {
	records, soa := parse(t, text), parse(t, "@ SOA ns admin 1 1 1 1 1")
	exists := func(name string) bool {
		for _, rr := range records {
			if dns.IsSubDomain(name, rr.Header().Name) {
				return true
			}
		}
		return false
	}
	return func(query *dns.Msg) *dns.Msg {
		q, reply := query.Question[0], new(dns.Msg).SetReply(query)
		for _, rr := range records {
			if ns, ok := rr.(*dns.NS); ok && dns.IsSubDomain(ns.Hdr.Name, q.Name) {
				reply.Ns, reply.Extra = append(reply.Ns, ns), append(reply.Extra, owned(records, ns.Ns, dns.TypeA)...)
			}
		}
		if len(reply.Ns) > 0 {
			return reply
		}
		source := q.Name
		for encloser := q.Name; encloser != "" && !exists(encloser); {
			_, encloser, _ = strings.Cut(encloser, ".")
			source = "*." + encloser
		}
		for _, rr := range append(owned(records, source, q.Qtype), owned(records, source, dns.TypeCNAME)...) {
			rr = dns.Copy(rr)
			rr.Header().Name = q.Name
			reply.Answer = append(reply.Answer, rr)
		}
		if reply.Authoritative = true; len(reply.Answer) == 0 {
			reply.Ns = soa
		}
		if !exists(source) {
			reply.Rcode = dns.RcodeNameError
		}
		return reply
	}
}

func resolver(t *testing.T, answer func(*dns.Msg) *dns.Msg) *Resolver {
	return &Resolver{Server: serve(t, answer), Suffix: "Enum.test", Timeout: 10 * time.Second, Routes: ChinaRoutes()}
}

// to is the data of a terminal record for a SIP host.
func to(host string) string {
	return `NAPTR 10 10 "u" "E2U+sip" "!^(.*)$!sip:\\1@` + host + `!" .` + "\n"
}

// expect resolves +861. The text is the URI, or a part of the error or of the reasons for skipping.
func expect(t *testing.T, r *Resolver, status Status, text string) {
	t.Helper()
	got := r.Resolve(t.Context(), "+861")
	fits := got.URI == text
	if got.Err != nil {
		fits = strings.Contains(got.Err.Error(), text) && got.Route == ""
	} else if status == Missing && text != "" {
		fits = strings.Contains(strings.Join(got.Skipped, "\n"), text)
	}
	if got.Status != status || !fits {
		t.Errorf("got %+v, want %s with %q", got, status, text)
	}
}
