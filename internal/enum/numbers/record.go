package numbers

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"iter"
	"regexp"
	"slices"
	"strings"
)

// What a URI may hold in place of the number asked for, with and without its "+".
const (
	NumberPlaceholder = "{number}"
	DigitsPlaceholder = "{digits}"
)

// None stands in place of a URI, in files and commands, for a number or block that has no record.
const None = "none"

// The order and preference of a record that names none. Each further record of a number is one step less preferred.
const (
	DefaultOrder   = 100
	PreferenceStep = 10
)

const (
	// MaxRecords keeps the answer for one number within a DNS message.
	MaxRecords = 100
	// maxURI leaves room for the pattern in a character string of 255 bytes (RFC 1035 clause 3.3).
	maxURI = 240
)

// Record is a terminal NAPTR record (RFC 6116 clause 3.4).
type Record struct {
	Order, Preference uint16
	Service, URI      string
}

var (
	serviceForm = regexp.MustCompile(`^(?i:E2U)(\+[A-Za-z0-9-]{1,32}(:[A-Za-z0-9-]{1,32})*)+$`)
	uriForm     = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9+.-]*:.`)
)

// Checked returns r with the service that its URI implies, if it has none, or says why it cannot be served.
func (r Record) Checked() (Record, error) {
	if err := checkURI(r.URI); err != nil {
		return r, err
	}
	scheme, _, _ := strings.Cut(strings.ToLower(r.URI), ":")
	isSIP := scheme == "sip" || scheme == "sips"
	const maxService = 64
	switch {
	case r.Service == "" && isSIP:
		r.Service = "E2U+sip"
	case r.Service == "" && scheme == "tel":
		r.Service = "E2U+pstn:tel" // RFC 4769
	case r.Service == "":
		return r, fmt.Errorf("%q is not a sip, sips or tel URI; correct it, or name its service", r.URI)
	case len(r.Service) > maxService || !serviceForm.MatchString(r.Service):
		return r, fmt.Errorf("%.70q is not a service such as E2U+sip or E2U+pstn:tel", r.Service)
	case !isSIP && (strings.EqualFold(r.Service, "E2U+sip") || strings.EqualFold(r.Service, "E2U+pstn:sip")):
		return r, fmt.Errorf("the service %s needs a sip or sips URI, not %q; a tel URI has E2U+pstn:tel", r.Service, r.URI)
	case scheme != "tel" && strings.EqualFold(r.Service, "E2U+pstn:tel"):
		return r, fmt.Errorf("the service %s needs a tel URI, not %q; a sip URI has E2U+pstn:sip", r.Service, r.URI)
	}
	return r, nil
}

func checkURI(uri string) error {
	longestNumber := strings.Repeat("9", MaxDigits+1)
	filled := strings.ReplaceAll(strings.ReplaceAll(uri, NumberPlaceholder, longestNumber), DigitsPlaceholder, longestNumber)
	switch {
	case !uriForm.MatchString(uri):
		return fmt.Errorf("%.60q is not a URI such as sip:%s@ims.example.org, or the word %s", uri, NumberPlaceholder, None)
	case len(filled) > maxURI:
		return fmt.Errorf("the URI %.40q... is too long for a NAPTR record: the limit is %d characters, and a placeholder counts as %d",
			uri, maxURI, len(longestNumber))
	case strings.ContainsAny(filled, "{}"):
		return fmt.Errorf("%q has braces that are neither %s nor %s", uri, NumberPlaceholder, DigitsPlaceholder)
	case strings.Contains(uri, "+"+NumberPlaceholder):
		return fmt.Errorf("%q would have two plus signs, since %s has its own", uri, NumberPlaceholder)
	}
	for _, c := range uri {
		// ! and \ would be read as part of the record's expression.
		if c <= ' ' || c > '~' || strings.ContainsRune(`!\"<>`, c) {
			return fmt.Errorf("%q holds %q; remove it, or write it with a percent escape", uri, c)
		}
	}
	return checkDestination(uri)
}

var (
	anyNumber = strings.NewReplacer(NumberPlaceholder, "+9", DigitsPlaceholder, "9")
	// The digits of RFC 3966 clause 3 and RFC 4694 clause 4, global or local.
	phoneForm = regexp.MustCompile(`^\+?[0-9a-f*#%().-]+$`)
)

// checkDestination finds a URI that no call could be sent to, as when a formula built it from an empty or rounded cell.
func checkDestination(uri string) error {
	scheme, rest, _ := strings.Cut(strings.ToLower(anyNumber.Replace(uri)), ":")
	switch scheme {
	case "sip", "sips":
		user, host, hasUser := strings.Cut(rest, "@")
		if !hasUser {
			user, host = "", rest
		}
		if strings.Contains(host, "@") {
			return fmt.Errorf("%q has more than one @", uri)
		}
		if host == "" || strings.ContainsAny(host[:1], "+.:;?") {
			return fmt.Errorf("%q has no host", uri)
		}
		rest = user
	case "tel":
		if number, _, _ := strings.Cut(rest, ";"); !phoneForm.MatchString(number) {
			return fmt.Errorf("%q has no telephone number", uri)
		}
	default:
		return nil
	}
	for parameter := range strings.SplitSeq(rest, ";") {
		if value, isRouting := strings.CutPrefix(parameter, "rn="); isRouting && !phoneForm.MatchString(value) {
			return fmt.Errorf("the rn of %q is not a routing number such as +861301", uri)
		}
	}
	return nil
}

// Generalise replaces the number k in its own URI with a placeholder. The answer stays the same, and numbers with the
// same destination then share one copy of the record.
func Generalise(k Key, uri string) string {
	const shortest = 7 // fewer digits may be a port or part of a host name
	if k.IsBlock() || k.Len() < shortest || len(uri) > maxURI-MaxDigits {
		return uri
	}
	var buffer [MaxDigits]byte
	before, after, found := strings.Cut(uri, string(k.AppendDigits(buffer[:0])))
	switch {
	case !found, !strings.Contains(before, ":"), strings.Contains(uri, "{"):
		return uri
	case strings.HasSuffix(before, "+"):
		return before[:len(before)-1] + NumberPlaceholder + after
	}
	return before + DigitsPlaceholder + after
}

// Set is all the records of a number or block. Each is its order and its preference in two bytes, and then its service
// and its URI, each after a byte with its length.
type Set string

// The sets that hold no record.
const (
	Absent   Set = ""     // nothing is stored; as a change, the entry is removed
	NoRecord Set = "\x00" // the number has no record, even if a block covers it
)

// NewSet checks and sorts records, and drops those that are repeated.
func NewSet(records []Record) (Set, error) {
	if len(records) == 0 {
		return Absent, errors.New("there is no record")
	}
	checked := make([]Record, len(records))
	for i, r := range records {
		var err error
		if checked[i], err = r.Checked(); err != nil {
			return Absent, err
		}
	}
	slices.SortFunc(checked, func(a, b Record) int {
		return cmp.Or(cmp.Compare(a.Order, b.Order), cmp.Compare(a.Preference, b.Preference), cmp.Compare(a.Service, b.Service), cmp.Compare(a.URI, b.URI))
	})
	if checked = slices.Compact(checked); len(checked) > MaxRecords {
		return Absent, fmt.Errorf("there are %d records, and a number may have %d", len(checked), MaxRecords)
	}
	var b []byte
	for _, r := range checked {
		b = binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint16(b, r.Order), r.Preference)
		b = append(append(b, byte(len(r.Service))), r.Service...)
		b = append(append(b, byte(len(r.URI))), r.URI...)
	}
	return Set(b), nil
}

// Records yields the records in the order in which they apply.
func (s Set) Records() iter.Seq[Record] {
	return func(yield func(Record) bool) {
		const serviceAt = 5
		for rest := string(s); len(rest) > serviceAt; {
			serviceEnd := serviceAt + int(rest[serviceAt-1])
			uriEnd := serviceEnd + 1 + int(rest[serviceEnd])
			if !yield(Record{uint16At(rest, 0), uint16At(rest, 2), rest[serviceAt:serviceEnd], rest[serviceEnd+1 : uriEnd]}) {
				return
			}
			rest = rest[uriEnd:]
		}
	}
}

// AppendExpression appends the record's substitution expression (RFC 3402 clause 3.2), as the record of owner.
//
// A number's has the number written out. A block's takes it from a group, as a wildcard on a secondary must. It has
// the group even if it does not use it, so that an audit can always tell a block's record from a number's.
func (r Record) AppendExpression(b []byte, owner Key) []byte {
	isBlock := owner.IsBlock()
	groupHasPlus := isBlock && !strings.Contains(r.URI, DigitsPlaceholder)
	switch {
	case groupHasPlus:
		b = append(b, `!^(.*)$!`...)
	case isBlock:
		b = append(b, `!^\+(.*)$!`...)
	default:
		b = append(b, `!^.*$!`...)
	}
	rest := r.URI
	for at := strings.IndexByte(rest, '{'); at >= 0; at = strings.IndexByte(rest, '{') {
		b = append(b, rest[:at]...)
		if !groupHasPlus && strings.HasPrefix(rest[at:], NumberPlaceholder) {
			b = append(b, '+')
		}
		if isBlock {
			b = append(b, `\1`...)
		} else {
			b = owner.AppendDigits(b)
		}
		_, rest, _ = strings.Cut(rest[at:], "}")
	}
	return append(append(b, rest...), '!')
}
