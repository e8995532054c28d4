package enum

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/miekg/dns"
)

// source tells the records of a wildcard or block from a number's own, which an unsigned answer does not.
func (l *lookup) source(ctx context.Context, records []naptr) (Status, error) {
	digits := l.number[1:]
	beside, err := l.wildcardUnder(ctx, digits[:len(digits)-1])
	_, refusesWildcards := errors.AsType[*rcodeError](err)
	switch {
	case err != nil && !refusesWildcards:
		return Failed, fmt.Errorf("testing for a wildcard: %w", err)
	case len(beside) == 0:
		return l.sourceByNeighbours(ctx, records, refusesWildcards)
	case !slices.Equal(beside, records):
		return Found, nil
	}
	// A name that exists hides the wildcard from the names below it (RFC 4592 clause 3.3.1).
	below, err := l.wildcardUnder(ctx, digits)
	switch {
	case err != nil:
		return Failed, fmt.Errorf("testing for a wildcard: %w", err)
	case len(below) == 0:
		return Found, nil
	}
	return Wildcard, nil
}

// sourceByNeighbours finds the blocks of a server that matches by prefix and has no answer for a * label. One neighbour
// proves nothing, since 110 and 119 may each have a record for the same centre. So the majority of the nine numbers
// that differ in the last digit decides.
func (l *lookup) sourceByNeighbours(ctx context.Context, records []naptr, refusesWildcards bool) (Status, error) {
	const majority, gapsInNoBlock = 5, 3
	stem, last := l.number[:len(l.number)-1], l.number[len(l.number)-1]-'0'
	var same, different, gaps int
	for step := byte(1); same < majority; step++ {
		neighbour := stem + string('0'+(last+step)%10)
		theirs, err := l.probe(ctx, l.nameOf(neighbour[1:]))
		switch {
		case err != nil:
			return Failed, fmt.Errorf("testing for a block: %w", err)
		case len(theirs) == 0:
			gaps++
		case l.sameAnswer(records, neighbour, theirs):
			same++
		default:
			different++
		}
		if gaps == gapsInNoBlock || gaps+different == majority {
			return Found, nil
		}
	}
	if refusesWildcards {
		return Wildcard, nil
	}
	// An ordinary server may hold ten equal records. Only a block also answers for a longer number.
	longer := l.number + "0"
	theirs, err := l.probe(ctx, l.nameOf(longer[1:]))
	switch {
	case err != nil:
		return Failed, fmt.Errorf("testing for a block: %w", err)
	case l.sameAnswer(records, longer, theirs):
		return Wildcard, nil
	}
	return Found, nil
}

// sameAnswer allows for a server that writes the number asked for into a block's record.
func (l *lookup) sameAnswer(ours []naptr, neighbour string, theirs []naptr) bool {
	return slices.EqualFunc(ours, theirs, func(our, their naptr) bool {
		if our == their {
			return true
		}
		their.expression = strings.ReplaceAll(their.expression, neighbour[1:], l.number[1:])
		return our == their
	})
}

// hiddenWildcard describes the wildcard that would answer for a number without records, if there is one.
// The number is missing either way, so a failure here only ends the search.
func (l *lookup) hiddenWildcard(ctx context.Context) string {
	digits := l.number[1:]
	for length := len(digits) - 1; length >= 0; length-- {
		records, err := l.wildcardUnder(ctx, digits[:length])
		if err != nil {
			return ""
		}
		if len(records) == 0 {
			continue
		}
		// A name with a text in place of a NAPTR record was left out of its block on purpose.
		if texts, err := l.records(ctx, l.result.Name, dns.TypeTXT); err != nil || len(texts) > 0 {
			return ""
		}
		return fmt.Sprintf("the wildcard for +%s is hidden from this number by another record that begins with +%s (RFC 4592); "+
			"give the number a record, or repeat the wildcard at each level down to that record", digits[:length], digits[:length+1])
	}
	return ""
}

// wildcardUnder asks for the wildcard's own name. The numbers of one audit share most of these answers.
func (l *lookup) wildcardUnder(ctx context.Context, digits string) ([]naptr, error) {
	if records, known := l.wildcards.get(digits); known {
		return records, nil
	}
	records, err := l.probe(ctx, "*."+l.nameOf(digits))
	if err == nil {
		l.wildcards.put(digits, records)
	}
	return records, err
}

// probe asks for another name than the number's, with an allowance of queries of its own.
func (l *lookup) probe(ctx context.Context, name string) ([]naptr, error) {
	l.queries = 0
	return l.naptrs(ctx, name)
}
