// Package dnsserver is the DNS side of the ENUM server (I2 and I3 of ITU-T Q.3643): answers, zone transfers and NOTIFY.
package dnsserver

import (
	"bufio"
	"fmt"
	"io"
	"iter"
	"net/netip"
	"strings"
	"time"

	"github.com/miekg/dns"

	"epsfb/internal/config"
	"epsfb/internal/enum/numbers"
)

// The timers of the SOA record, in seconds. A secondary that misses a NOTIFY is at most soaRefresh behind.
const (
	soaRefresh = 300
	soaRetry   = 30
	soaExpire  = 14 * 24 * 3600
)

// noRecordText is the TXT record of a number that has no NAPTR record. In a zone, only a name that exists can stop a wildcard.
const noRecordText = "no record"

// Zone is all of the zone that does not depend on the numbers.
type Zone struct {
	origin      string // in lower case, with the last dot
	ttl         uint32
	nameServers []string
	// ownAddress is that of the name server ownLabel.origin, which exists if the configuration names no other.
	ownAddress netip.Addr
}

const ownLabel = "ns"

// NewZone describes the zone of a configuration.
func NewZone(cfg config.ENUMServer) *Zone {
	z := &Zone{origin: dns.CanonicalName(cfg.Suffix), ttl: uint32(cfg.DNS.TTL / time.Second)}
	for _, name := range cfg.DNS.NameServers {
		z.nameServers = append(z.nameServers, dns.CanonicalName(name))
	}
	switch address := cfg.DNS.Listen.Addr(); {
	case len(z.nameServers) > 0:
	case address.IsUnspecified():
		z.nameServers = []string{ownLabel + ".invalid."}
	default:
		z.nameServers, z.ownAddress = []string{ownLabel + "." + z.origin}, address
	}
	return z
}

func (z *Zone) header(name string, kind uint16) dns.RR_Header {
	return dns.RR_Header{Name: name, Rrtype: kind, Class: dns.ClassINET, Ttl: z.ttl}
}

func (z *Zone) soa(serial uint32) *dns.SOA {
	return &dns.SOA{Hdr: z.header(z.origin, dns.TypeSOA), Ns: z.nameServers[0], Mbox: "hostmaster." + z.origin,
		Serial: serial, Refresh: soaRefresh, Retry: soaRetry, Expire: soaExpire, Minttl: z.ttl}
}

// infrastructure returns the NS records, and the address of the server's own name.
func (z *Zone) infrastructure() []dns.RR {
	var records []dns.RR
	for _, name := range z.nameServers {
		records = append(records, &dns.NS{Hdr: z.header(z.origin, dns.TypeNS), Ns: name})
	}
	switch {
	case z.ownAddress.Is4():
		records = append(records, &dns.A{Hdr: z.header(z.nameServers[0], dns.TypeA), A: z.ownAddress.AsSlice()})
	case z.ownAddress.Is6():
		records = append(records, &dns.AAAA{Hdr: z.header(z.nameServers[0], dns.TypeAAAA), AAAA: z.ownAddress.AsSlice()})
	}
	return records
}

// records yields a zone from which an ordinary server gives the same answers as this one, beginning with its SOA.
//
// A name that exists hides a wildcard above it from itself and from all below it (RFC 4592 clause 3.3.1). So each name
// on the way to an entry gets what a look-up gives for it, and a wildcard with what a look-up gives below it.
func (z *Zone) records(view *numbers.View) iter.Seq[dns.RR] {
	return func(yield func(dns.RR) bool) {
		for _, rr := range append([]dns.RR{z.soa(view.Serial)}, z.infrastructure()...) {
			if !yield(rr) {
				return
			}
		}
		for number := range names(view) {
			name := z.nameOf(number)
			if m, ok := view.Lookup(number); ok && !z.yieldEntry(name, m.Entry, yield) {
				return
			}
			if m, ok := view.BlockBelow(number); ok && !z.yieldEntry("*."+name, m.Entry, yield) {
				return
			}
		}
	}
}

// names yields every prefix of every key once, beginning with the empty one.
func names(view *numbers.View) iter.Seq[numbers.Key] {
	return func(yield func(numbers.Key) bool) {
		var previous numbers.Key
		if !yield(previous) {
			return
		}
		for k := range view.Keys() {
			for length := 1; length <= k.Len(); length++ {
				if prefix := k.Prefix(length); prefix != previous.Prefix(length) && !yield(prefix) {
					return
				}
			}
			previous = k
		}
	}
}

func (z *Zone) nameOf(number numbers.Key) string {
	var name strings.Builder
	digits := number.AppendDigits(make([]byte, 0, numbers.MaxDigits))
	name.Grow(2*len(digits) + len(z.origin))
	for i := len(digits) - 1; i >= 0; i-- {
		name.WriteByte(digits[i])
		name.WriteByte('.')
	}
	name.WriteString(z.origin)
	return name.String()
}

func (z *Zone) yieldEntry(name string, e numbers.Entry, yield func(dns.RR) bool) bool {
	if e.Set == numbers.NoRecord {
		return yield(&dns.TXT{Hdr: z.header(name, dns.TypeTXT), Txt: []string{noRecordText}})
	}
	for r := range e.Set.Records() {
		// The library takes strings with the escapes of a zone file.
		expression := strings.ReplaceAll(string(r.AppendExpression(nil, e.Key)), `\`, `\\`)
		if !yield(&dns.NAPTR{Hdr: z.header(name, dns.TypeNAPTR), Order: r.Order, Preference: r.Preference,
			Flags: terminalFlag, Service: r.Service, Regexp: expression, Replacement: "."}) {
			return false
		}
	}
	return true
}

// Export writes the zone as a master file (RFC 1035 clause 5).
func (z *Zone) Export(w io.Writer, view *numbers.View) error {
	out := bufio.NewWriterSize(w, 64<<10)
	for rr := range z.records(view) {
		if _, err := fmt.Fprintln(out, rr); err != nil {
			return err
		}
	}
	return out.Flush()
}
