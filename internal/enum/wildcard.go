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
	case !slices.Equal(beside, records): // a server that matches by prefix may give a * label its default, or nothing
		return l.sourceByNeighbours(ctx, records, refusesWildcards)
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

// sourceByNeighbours finds the blocks of a server that matches by prefix, whose answer for a * label says nothing.
func (l *lookup) sourceByNeighbours(ctx context.Context, records []naptr, refusesWildcards bool) (Status, error) {
	inBlock, err := l.isInBlock(ctx, records, refusesWildcards)
	switch {
	case err != nil:
		return Failed, fmt.Errorf("testing for a block: %w", err)
	case inBlock:
		return Wildcard, nil
	}
	return Found, nil
}

// isInBlock wants two signs. One neighbour proves nothing, since 110 and 119 may each have a record for the same
// centre, and an ordinary server may even hold ten equal records.
func (l *lookup) isInBlock(ctx context.Context, records []naptr, refusesWildcards bool) (bool, error) {
	last := len(l.number) - 1
	units, err := l.poll(ctx, records, last)
	if err != nil || units == unassigned {
		return false, err
	}
	if units == alike && refusesWildcards {
		return true, nil
	}
	theirs, err := l.neighbour(ctx, l.number+"0")
	if err != nil {
		return false, err
	}
	if longerIsAlike := l.sameAnswer(records, l.number+"0", theirs); longerIsAlike == (units == alike) {
		return longerIsAlike, nil
	}
	// One sign is left open by a range for numbers of one length, and by a block in which most neighbours have records.
	if last == len("+") {
		return false, nil
	}
	tens, err := l.poll(ctx, records, last-1)
	return tens == alike, err
}

// verdict is what the neighbours of a number say.
type verdict int

const (
	alike      verdict = iota // most get the number's answer
	unlike                    // most do not
	unassigned                // too many have no record for there to be a block
)

// poll asks for the nine numbers that differ in one digit, until their verdict is certain.
func (l *lookup) poll(ctx context.Context, records []naptr, place int) (verdict, error) {
	const majority, gapsInNoBlock = 5, 3
	var same, different, gaps int
	for step := byte(1); same < majority; step++ {
		number := l.number[:place] + string('0'+(l.number[place]-'0'+step)%10) + l.number[place+1:]
		theirs, err := l.neighbour(ctx, number)
		switch {
		case err != nil:
			return unlike, err
		case len(theirs) == 0:
			gaps++
		case l.sameAnswer(records, number, theirs):
			same++
		default:
			different++
		}
		switch {
		case gaps == gapsInNoBlock:
			return unassigned, nil
		case gaps+different == majority:
			return unlike, nil
		}
	}
	return alike, nil
}

// neighbour returns the records of another number. Some servers refuse a number that they do not hold.
func (l *lookup) neighbour(ctx context.Context, number string) ([]naptr, error) {
	records, err := l.probe(ctx, l.nameOf(number[1:]))
	if denial, ok := errors.AsType[*rcodeError](err); ok && denial.rcode != dns.RcodeServerFailure {
		return nil, nil
	}
	return records, err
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
