package cellfile

import (
	"errors"
	"strings"

	"epsfb/internal/radio"
)

// CGI is a cell as planners write it, cut into its parts: 460-01-123456-1, 46001-123456-1, 460-01-31604737 or 123456-1.
type CGI struct {
	PLMN        radio.PLMN // 0 if it has none
	Node, Local string
	Whole       string // in place of the two
}

var (
	errNotCGI = errors.New("is not a CGI; write MCC-MNC-node-local, such as 460-01-123456-1")
	errNoPLMN = errors.New("the row names no PLMN; fill it in, or set cellmap.plmn (--plmn)")
)

func isCGISeparator(r rune) bool { return strings.ContainsRune("-_:./ –—", r) }

// ParseCGI cuts s. It leaves the ids unread, because their base and their limits depend on more than s.
func ParseCGI(s string) (CGI, error) {
	var c CGI
	var err error
	s = clean(s)
	parts := strings.FieldsFunc(s, isCGISeparator)
	// With a part left out, as in 460-01--1, the others would pass for a shorter form.
	hasGap := strings.Contains(s, "--") || strings.Contains(s, "__") || strings.TrimFunc(s, isCGISeparator) != s
	switch n := len(parts); {
	case hasGap:
		return c, errNotCGI
	case n == 4 && len(parts[0]) == len("460"):
		c.PLMN, err = parsePLMN(parts[0] + "-" + parts[1])
		c.Node, c.Local = parts[2], parts[3]
	case n == 3 && len(parts[0]) == len("460"):
		c.PLMN, err = parsePLMN(parts[0] + "-" + parts[1])
		c.Whole = parts[2]
	case n == 3:
		c.PLMN, err = parsePLMN(parts[0])
		c.Node, c.Local = parts[1], parts[2]
	case n == 2 && len(parts[1]) > len("16383"): // longer than any local id
		c.PLMN, err = parsePLMN(parts[0])
		c.Whole = parts[1]
	case n == 2 && strings.ContainsAny(s, "-_"):
		c.Node, c.Local = parts[0], parts[1]
	default:
		return c, errNotCGI
	}
	if err != nil {
		return CGI{}, errNotCGI
	}
	return c, nil
}

// isCGI accepts only what can be nothing else, such as a range or a date.
func isCGI(s string) bool {
	if isDigits(s) || !strings.ContainsAny(s, "-_") {
		return false
	}
	c, err := ParseCGI(s)
	if err != nil {
		return false
	}
	notARange := isDigits(c.Node) && isDigits(c.Local) && len(c.Node) > len(c.Local) && len(c.Node) > len("2026")
	return c.PLMN != 0 || notARange
}

// global is the CGI of a row.
type global struct {
	role role // unused if the row has none
	CGI
}

func (p *parser) readGlobal(rat radio.RAT) global {
	r := p.filled(colCGI, colECGI, colNCGI)
	if r != unused {
		own, other := colECGI, colNCGI
		if rat == radio.NR {
			own, other = other, own
		}
		r = p.filled(p.ownColumn(own, other), colCGI)
	}
	if r == unused {
		if r = p.filled(p.wholeColumn(rat), colCell); !isCGI(p.values[r]) {
			return global{}
		}
	}
	s := p.values[r]
	c, err := ParseCGI(s)
	if err != nil && p.isHex(r) {
		c, err = cutHexCGI(s, rat)
	}
	if err != nil {
		if scientific.MatchString(s) {
			err = errRounded
		}
		p.fail(r, err)
	}
	return global{r, c}
}

// cutHexCGI reads a PLMN and a cell identity with all its digits and nothing between them, as in 460011E24001.
func cutHexCGI(s string, rat radio.RAT) (CGI, error) {
	const bitsInDigit = 4
	bits, _ := identityOf(rat)
	at := len(s) - bits/bitsInDigit
	if at <= 0 || !isDigits(s[:at]) {
		return CGI{}, errNotCGI
	}
	plmn, err := parsePLMN(s[:at])
	if err != nil {
		return CGI{}, errNotCGI
	}
	return CGI{PLMN: plmn, Whole: s[at:]}, nil
}

// globalCell reads the cell of a row that has a CGI. Any other id in the row must agree with it.
func (p *parser) globalCell(rat radio.RAT) uint64 {
	g, before := p.global, len(p.problems)
	bits, what := identityOf(rat)
	var id uint64
	whole := p.wholeColumn(rat)
	switch {
	case g.Whole != "":
		id = p.number(g.role, g.Whole, bits, what)
		p.unsplit = true
	case whole != unused && whole != g.role: // it spares the length of the gNB id
		id = p.number(whole, p.values[whole], bits, what)
		local := p.number(g.role, g.Local, maxLocalBits, "a local id")
		agrees := p.beginsWith(rat, id, g.role, g.Node) && isLocalPart(rat, local, id)
		if !agrees && len(p.problems) == before {
			p.disagree(g.role, whole)
		}
	default:
		id = p.join(rat, g.role, g.Node, g.role, g.Local)
	}
	for _, r := range [...]role{whole, colCell, colLocal} {
		if r == g.role || p.values[r] == "" || p.values[r] == p.values[g.role] || len(p.problems) > before {
			continue
		}
		if other := p.number(r, p.values[r], bits, what); other != id && !isLocalPart(rat, other, id) {
			p.disagree(g.role, r)
		}
	}
	node := p.nodeColumn(rat)
	if node != unused && len(p.problems) == before && !p.beginsWith(rat, id, node, p.values[node]) {
		p.disagree(g.role, node)
	}
	return id
}
