// Package enum resolves numbers through DNS (RFC 6116) for the explain and audit commands. No call waits for it.
// The packages below this one are the server, epsfb-enum, and the sidecar links none of them.
package enum

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/miekg/dns"
	"golang.org/x/time/rate"
)

// maxChain is where a chain of non-terminal records counts as a loop (RFC 6116 clause 5.2.1).
const maxChain = 5

// ErrTimeout means that a server did not answer, which says nothing about the record.
var ErrTimeout = errors.New("no answer in time")

// Resolver asks Server, and those that it refers to, but never the system's resolver. It is safe for concurrent use.
type Resolver struct {
	Server       netip.AddrPort
	Suffix       string
	ReferralPort uint16        // a referral names no port; zero means Server's
	Timeout      time.Duration // for each try of a query
	Routes       []Route
	Limit        *rate.Limiter // on the queries sent; nil for none
}

// Status says what DNS holds for a number.
type Status string

// The values of Status.
const (
	Found    Status = "found"     // records of the number's own
	Wildcard Status = "wildcard"  // only those of a wildcard or a block
	NotPOSIX Status = "not-posix" // a pattern that a SIP proxy cannot be relied on to read
	Missing  Status = "missing"   // none that gives a URI for a call
	TimedOut Status = "timeout"
	Failed   Status = "error"
)

// Result is where ENUM sends a number.
type Result struct {
	Name    string // the domain name of the number
	Status  Status
	URI     string
	Route   string   // empty when Err is set
	Skipped []string // why each record before the chosen one was passed over
	Cause   string   // of NotPOSIX, and of Missing if a wildcard is hidden
	Err     error    // the cause of TimedOut and Failed
}

// Resolve looks up a global number: "+" and digits.
func (r *Resolver) Resolve(ctx context.Context, number string) Result {
	return r.resolve(ctx, number, new(wildcardCache))
}

func (r *Resolver) resolve(ctx context.Context, number string, wildcards *wildcardCache) Result {
	l := lookup{Resolver: r, number: number, wildcards: wildcards}
	l.result.Err = l.run(ctx)
	switch {
	case errors.Is(l.result.Err, ErrTimeout):
		l.result.Status = TimedOut
	case l.result.Err != nil:
		l.result.Status = Failed
	default:
		l.result.Route = routeOf(l.result.URI, r.Routes)
	}
	return l.result
}

// lookup is the state of one Resolve.
type lookup struct {
	*Resolver
	number    string
	wildcards *wildcardCache
	queries   int
	result    Result
}

func (l *lookup) run(ctx context.Context) error {
	name, err := l.domainName()
	if err != nil {
		return err
	}
	l.result.Name = name
	records, err := l.naptrs(ctx, name)
	if err != nil {
		return err
	}
	if l.result.URI, err = l.choose(ctx, records, []string{name}); err != nil {
		return err
	}
	switch {
	case l.result.Status == NotPOSIX:
	case len(records) == 0:
		l.result.Status, l.result.Cause = Missing, l.hiddenWildcard(ctx)
	case l.result.URI == "":
		l.result.Status = Missing
	default:
		l.result.Status, err = l.source(ctx, records)
	}
	return err
}

func (l *lookup) nameOf(digits string) string {
	labels := strings.Split(digits, "")
	slices.Reverse(labels)
	return dns.CanonicalName(strings.Join(append(labels, l.Suffix), "."))
}

func (l *lookup) domainName() (string, error) {
	digits, global := strings.CutPrefix(l.number, "+")
	if !global || digits == "" || strings.Trim(digits, "0123456789") != "" {
		return "", fmt.Errorf("%q is not a global number", l.number)
	}
	name := l.nameOf(digits)
	if _, ok := dns.IsDomainName("*." + name); !ok {
		return "", fmt.Errorf("%s is too long for a domain name", name)
	}
	return name, nil
}

// choose returns the URI of the first record that gives one. The chain holds the names that led to these records.
func (l *lookup) choose(ctx context.Context, records []naptr, chain []string) (string, error) {
	for _, n := range slices.Backward(records) { // also those after the chosen one, which a proxy keeps in reserve
		if cause := n.notPOSIX(); cause != "" {
			l.result.Status, l.result.Cause = NotPOSIX, cause
		}
	}
	for _, n := range records {
		var uri string
		var reason error
		switch {
		case n.flags != "":
			uri, reason = n.uri(l.number)
		case n.next == ".":
			reason = errors.New("non-terminal, but names no domain")
		case slices.Contains(chain, n.next), len(chain) > maxChain:
			reason = fmt.Errorf("non-terminal records loop at %s", n.next)
		default:
			more, err := l.naptrs(ctx, n.next)
			if err != nil {
				return "", err
			}
			if uri, err = l.choose(ctx, more, append(chain, n.next)); err != nil {
				return "", err
			}
			reason = fmt.Errorf("%s has no usable record", n.next)
		}
		if uri != "" {
			return uri, nil
		}
		l.result.Skipped = append(l.result.Skipped, fmt.Sprintf("order %d preference %d: %v", n.order, n.preference, reason))
	}
	return "", nil
}

// naptrs returns the records of name in the order in which they apply.
func (l *lookup) naptrs(ctx context.Context, name string) ([]naptr, error) {
	answer, err := l.records(ctx, name, dns.TypeNAPTR)
	var records []naptr
	for _, rr := range answer {
		if n, ok := rr.(*dns.NAPTR); ok {
			records = append(records, readNAPTR(n))
		}
	}
	slices.SortFunc(records, naptr.compare)
	return records, err
}
