package enum

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/miekg/dns"
)

const (
	maxQueries = 64 // for one number, so that no loop of aliases or referrals lasts
	maxAliases = 8
	tries      = 2    // over UDP, where one datagram may be lost
	udpSize    = 1232 // fits the least IPv6 MTU
)

var errTooManyQueries = fmt.Errorf("no result after %d queries: the records or referrals loop", maxQueries)

// records returns the records of a name and type, through any aliases. A name that does not exist has none.
func (l *lookup) records(ctx context.Context, name string, kind uint16) ([]dns.RR, error) {
	for aliases := 0; ; {
		reply, err := l.descend(ctx, name, kind)
		if err != nil {
			return nil, err
		}
		asked := name
		for alias := owned(reply.Answer, name, dns.TypeCNAME); len(alias) > 0; alias = owned(reply.Answer, name, dns.TypeCNAME) {
			cname, ok := alias[0].(*dns.CNAME)
			if aliases++; !ok || aliases > maxAliases {
				return nil, fmt.Errorf("aliases loop at %s", name)
			}
			name = dns.CanonicalName(cname.Target)
		}
		if found := owned(reply.Answer, name, kind); len(found) > 0 || name == asked {
			return found, nil
		}
	}
}

func owned(records []dns.RR, name string, kind uint16) []dns.RR {
	return slices.DeleteFunc(slices.Clone(records), func(rr dns.RR) bool {
		return rr.Header().Rrtype != kind || dns.CanonicalName(rr.Header().Name) != name
	})
}

// descend asks the configured server and then follows its referrals, until a server has the last word.
func (l *lookup) descend(ctx context.Context, name string, kind uint16) (*dns.Msg, error) {
	// A referral may not lead out of the ENUM tree, nor ever to the root: that is a server which does not know.
	zone := dns.CanonicalName(l.Suffix)
	if !dns.IsSubDomain(zone, name) {
		zone = "."
	}
	servers, asked := []netip.AddrPort{l.Server}, map[string]bool{}
	for {
		reply, server, err := l.askAny(ctx, servers, name, kind)
		if err != nil {
			return nil, err
		}
		child, hosts := referral(reply, name, kind)
		step := server.String() + " " + child
		switch {
		case len(hosts) == 0:
			return reply, nil
		case child == "." || !dns.IsSubDomain(zone, child) || !dns.IsSubDomain(child, name):
			return nil, fmt.Errorf("%s does not serve %s: it refers to the zone %s", server, name, child)
		case asked[step]:
			return nil, fmt.Errorf("referrals for %s loop at %s", child, server)
		}
		zone, asked[step] = child, true
		if servers, err = l.addresses(ctx, hosts, reply.Extra); err != nil {
			return nil, fmt.Errorf("%s refers %s to %s: %w", server, child, hosts[0], err)
		}
	}
}

// referral returns the zone and the servers that a reply points to. An SOA record makes it a denial (RFC 2308 clause 2.2).
func referral(reply *dns.Msg, name string, kind uint16) (zone string, hosts []string) {
	if reply.Rcode != dns.RcodeSuccess || len(owned(reply.Answer, name, kind))+len(owned(reply.Answer, name, dns.TypeCNAME)) > 0 {
		return "", nil
	}
	for _, rr := range slices.Concat(reply.Answer, reply.Ns) {
		switch rr := rr.(type) {
		case *dns.SOA:
			return "", nil
		case *dns.NS:
			zone, hosts = dns.CanonicalName(rr.Hdr.Name), append(hosts, dns.CanonicalName(rr.Ns))
		}
	}
	return zone, hosts
}

// addresses takes the glue, and without any asks for the hosts as for any other name.
func (l *lookup) addresses(ctx context.Context, hosts []string, glue []dns.RR) ([]netip.AddrPort, error) {
	var servers []netip.AddrPort
	for _, host := range hosts {
		servers = l.appendServers(servers, slices.Concat(owned(glue, host, dns.TypeA), owned(glue, host, dns.TypeAAAA)))
	}
	var failure error
	for _, host := range hosts {
		for _, kind := range []uint16{dns.TypeA, dns.TypeAAAA} {
			if len(servers) > 0 {
				return servers, nil
			}
			records, err := l.records(ctx, host, kind)
			if errors.Is(err, errTooManyQueries) {
				return nil, errTooManyQueries
			}
			servers, failure = l.appendServers(servers, records), cmp.Or(failure, err)
		}
	}
	if len(servers) == 0 {
		return nil, cmp.Or(failure, errors.New("it has no address"))
	}
	return servers, nil
}

func (l *lookup) appendServers(servers []netip.AddrPort, records []dns.RR) []netip.AddrPort {
	for _, rr := range records {
		var ip net.IP
		switch rr := rr.(type) {
		case *dns.A:
			ip = rr.A
		case *dns.AAAA:
			ip = rr.AAAA
		}
		if addr, ok := netip.AddrFromSlice(ip); ok && !ip.IsUnspecified() && !ip.IsMulticast() {
			servers = append(servers, netip.AddrPortFrom(addr.Unmap(), cmp.Or(l.ReferralPort, l.Server.Port())))
		}
	}
	return servers
}

// askAny returns the first reply that is an answer, a denial or a referral.
func (l *lookup) askAny(ctx context.Context, servers []netip.AddrPort, name string, kind uint16) (*dns.Msg, netip.AddrPort, error) {
	var failure error
	for _, server := range servers {
		reply, err := l.ask(ctx, server, name, kind)
		if err == nil || errors.Is(err, errTooManyQueries) {
			return reply, server, err
		}
		failure = cmp.Or(failure, fmt.Errorf("%s: %w", server, err))
	}
	return nil, netip.AddrPort{}, failure
}

func (l *lookup) ask(ctx context.Context, server netip.AddrPort, name string, kind uint16) (*dns.Msg, error) {
	query := new(dns.Msg).SetQuestion(name, kind).SetEdns0(udpSize, false)
	network := "udp"
	for try := 1; ; {
		reply, err := l.exchange(ctx, network, server, query)
		switch {
		case errors.Is(err, ErrTimeout) && network == "udp" && try < tries:
			try++
		case reply != nil && reply.Truncated && network == "udp": // also when the cut left it unreadable
			network = "tcp"
		case err != nil:
			return nil, err
		case reply.Rcode == dns.RcodeFormatError && query.IsEdns0() != nil: // RFC 6891 clause 7
			query.Extra = nil
		default:
			return reply, checkReply(reply, name)
		}
	}
}

// rcodeError is a reply in which the server declines to answer.
type rcodeError struct {
	rcode int
	name  string
}

func (e *rcodeError) Error() string {
	return fmt.Sprintf("answered %s for %s", cmp.Or(dns.RcodeToString[e.rcode], fmt.Sprint("code ", e.rcode)), e.name)
}

// checkReply refuses a reply that could be mistaken for "no record".
func checkReply(reply *dns.Msg, name string) error {
	switch {
	case reply.Rcode != dns.RcodeSuccess && reply.Rcode != dns.RcodeNameError:
		return &rcodeError{reply.Rcode, name}
	case !reply.Response || len(reply.Question) != 1 || dns.CanonicalName(reply.Question[0].Name) != name:
		return errors.New("sent something other than an answer to the question")
	case reply.Truncated:
		return errors.New("truncated its answer over TCP")
	case reply.Rcode == dns.RcodeSuccess && len(reply.Answer)+len(reply.Ns) == 0 && !reply.Authoritative && !reply.RecursionAvailable:
		return fmt.Errorf("neither serves %s nor recurses", name)
	}
	return nil
}

func (l *lookup) exchange(ctx context.Context, network string, server netip.AddrPort, query *dns.Msg) (*dns.Msg, error) {
	if l.queries++; l.queries > maxQueries {
		return nil, errTooManyQueries
	}
	if l.Limit != nil {
		if err := l.Limit.Wait(ctx); err != nil {
			return nil, err
		}
	}
	client := dns.Client{Net: network, Timeout: l.Timeout}
	conn, err := client.DialContext(ctx, server.String())
	var reply *dns.Msg
	if err == nil {
		defer conn.Close()
		// The library heeds a context's deadline, but not its cancellation.
		defer context.AfterFunc(ctx, func() { conn.Close() })()
		reply, _, err = client.ExchangeWithConnContext(ctx, query, conn)
	}
	if failure, ok := errors.AsType[*net.OpError](err); ok {
		if failure.Timeout() {
			return nil, fmt.Errorf("%w (%v over %s)", ErrTimeout, l.Timeout, network)
		}
		return nil, fmt.Errorf("%s: %w", network, failure.Err)
	}
	return reply, err
}
