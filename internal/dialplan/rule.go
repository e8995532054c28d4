package dialplan

import (
	"errors"
	"fmt"
	"regexp"
	"regexp/syntax"
	"strings"

	"epsfb/cellmap"
)

// areaGroup names the group of a Pattern that holds an area code which the caller dialled.
const areaGroup = "dialled_area"

// Rule says what becomes of the numbers that it matches.
type Rule struct {
	Name          string
	Match         Pattern
	NeedsLocation bool
	Emergency     bool     // implies NeedsLocation
	Number        Template // the zero value leaves the number unchanged
	// OwnAreaNumber replaces Number when the dialled area code is the caller's.
	OwnAreaNumber Template
}

// Pattern is a regular expression for a whole number.
type Pattern struct{ re *regexp.Regexp }

// ParsePattern reads a regular expression in RE2 syntax.
func ParsePattern(s string) (Pattern, error) {
	if s == "" {
		return Pattern{}, errors.New("is empty")
	}
	// "^+86" is legal, but matches 86 and not +86.
	if keys := strings.TrimLeft(s, "^("); strings.HasPrefix(keys, "+") || strings.HasPrefix(keys, "*") {
		return Pattern{}, fmt.Errorf(`%q repeats nothing; write \+ and \* for those keys`, s)
	}
	// Parsed alone first, so that an unbalanced bracket cannot pair up with the anchoring ones.
	tree, err := syntax.Parse(s, syntax.Perl)
	if err != nil {
		return Pattern{}, fmt.Errorf("%q is not a regular expression: %s", s, strings.TrimPrefix(err.Error(), "error parsing regexp: "))
	}
	if r, found := undiallable(tree); found {
		return Pattern{}, fmt.Errorf(`%q looks for %q, but a number holds only digits, *, # and a leading +; write \d for any digit`, s, r)
	}
	re, err := regexp.Compile(`^(?:` + s + `)$`)
	if err != nil {
		return Pattern{}, fmt.Errorf("%q is not a regular expression: %w", s, err)
	}
	return Pattern{re}, nil
}

// undiallable finds a literal that no number holds, such as the X of a switch's 9XXXX.
func undiallable(tree *syntax.Regexp) (rune, bool) {
	if tree.Op == syntax.OpLiteral {
		for _, r := range tree.Rune {
			if !strings.ContainsRune("0123456789*#+", r) {
				return r, true
			}
		}
	}
	for _, sub := range tree.Sub {
		if r, found := undiallable(sub); found {
			return r, true
		}
	}
	return 0, false
}

// CheckDialledArea returns an error unless p has the group that Rule.OwnAreaNumber depends on.
func (p Pattern) CheckDialledArea() error {
	if p.re.SubexpIndex(areaGroup) < 0 {
		return fmt.Errorf("needs a group (?P<%s>...) in match, around the area code", areaGroup)
	}
	return nil
}

// apply returns the global form of a number that r matches.
func (r *Rule) apply(number string, area cellmap.Area, routingCode string) (string, bool) {
	groups := r.Match.re.FindStringSubmatch(number)
	template := r.Number
	if i := r.Match.re.SubexpIndex(areaGroup); i >= 0 && groups[i] != "" && r.OwnAreaNumber != nil {
		if !isDigits(area.Code) {
			return "", false
		}
		if withoutTrunk(groups[i]) == withoutTrunk(area.Code) {
			template = r.OwnAreaNumber
		}
	}
	return template.expand(groups, area, routingCode)
}

func withoutTrunk(areaCode string) string { return strings.TrimPrefix(areaCode, "0") }
