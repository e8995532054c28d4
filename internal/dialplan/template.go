package dialplan

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"epsfb/cellmap"
)

// Template builds a global number: "+" and then its parts, each either digits or a placeholder in braces.
type Template []string

const (
	callerArea   = "{area}" // without its leading 0
	callerRegion = "{region_code}"
	routing      = "{routing_code}"
)

var templatePart = regexp.MustCompile(`^(\d+|\{(\d|area|region_code|routing_code)\})`)

// ParseTemplate reads a template such as +86{area}{1}.
func ParseTemplate(s string) (Template, error) {
	rest, ok := strings.CutPrefix(s, "+")
	if !ok || rest == "" {
		return nil, fmt.Errorf("%q is not a global number: begin with +, as in +86{area}{0}", s)
	}
	var t Template
	for rest != "" {
		part := templatePart.FindString(rest)
		if part == "" {
			return nil, fmt.Errorf("cannot read %q: use digits, {0} to {9}, %s, %s and %s", rest, callerArea, callerRegion, routing)
		}
		t, rest = append(t, part), rest[len(part):]
	}
	return t, nil
}

// Check returns an error if t cannot work in rule r of a plan with that routing code.
func (t Template) Check(r Rule, routingCode string) error {
	for _, part := range t {
		if n, ok := groupOf(part); ok && n > r.Match.re.NumSubexp() {
			return fmt.Errorf("uses %s, but match has no group %d", part, n)
		}
	}
	if routingCode == "" && slices.Contains(t, routing) {
		return errors.New("uses " + routing + ", but dialplan.routing_code is not set")
	}
	if t.usesArea() && !r.NeedsLocation && !r.Emergency {
		return errors.New("uses the caller's area, so the rule must have needs_location: true")
	}
	return nil
}

func (t Template) usesArea() bool {
	return slices.Contains(t, callerArea) || slices.Contains(t, callerRegion)
}

func groupOf(part string) (int, bool) {
	if len(part) == len("{0}") && part[0] == '{' {
		return int(part[1] - '0'), true
	}
	return 0, false
}

// expand fails when a code is unknown or is not digits: half a number would reach someone else.
func (t Template) expand(groups []string, area cellmap.Area, routingCode string) (string, bool) {
	number := append(make([]byte, 0, maxNumber), '+')
	for _, part := range t {
		switch n, isGroup := groupOf(part); {
		case isGroup && groups[n] == "":
			continue
		case isGroup:
			part = strings.TrimPrefix(groups[n], "+")
		case part == callerArea:
			part = withoutTrunk(area.Code)
		case part == callerRegion:
			part = area.Region
		case part == routing:
			part = routingCode
		}
		if !isDigits(part) {
			return "", false
		}
		number = append(number, part...)
	}
	if len(number) == 1 {
		return "", false
	}
	return string(number), true
}

// ParseRoutingCode reads the digits that mark a number as routed by region.
func ParseRoutingCode(s string) (string, error) {
	if !isDigits(s) || len(s) > 15 {
		return "", fmt.Errorf("%q is not 1 to 15 digits", s)
	}
	return s, nil
}

func isDigits(s string) bool {
	return s != "" && !strings.ContainsFunc(s, func(r rune) bool { return r < '0' || r > '9' })
}
