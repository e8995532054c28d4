package cellfile

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"

	"epsfb/internal/radio"
)

// ParsePLMNs reads one PLMN, or the several of a shared network.
func ParsePLMNs(s string) ([]radio.PLMN, error) {
	plmns, err := appendPLMNs(nil, clean(s), parsePLMN)
	if err != nil {
		return nil, fmt.Errorf("%s %w", quote(s), err)
	}
	return plmns, nil
}

func splitList(s string) []string {
	return strings.FieldsFunc(s, func(r rune) bool { return strings.ContainsRune(`/,;|、､&+\`, r) || unicode.IsSpace(r) })
}

// appendPLMNs reads s as a list only if it is not one value, as 460/01 is.
func appendPLMNs(to []radio.PLMN, s string, parse func(string) (radio.PLMN, error)) ([]radio.PLMN, error) {
	one, err := parse(s)
	if err == nil {
		return append(to, one), nil
	}
	items := splitList(s)
	if len(items) == 0 || isDate(s) {
		return to, err
	}
	for _, item := range items {
		if one, err = parse(item); err != nil {
			return to, err
		}
		if !slices.Contains(to, one) {
			to = append(to, one)
		}
	}
	return to, nil
}

// plmns returns the networks of the row, valid until the next row. After a problem there may be none.
func (p *parser) plmns() []radio.PLMN {
	before := len(p.problems)
	own := p.global.PLMN
	stated := p.filled(colPLMN, colMNC)
	switch {
	case stated != unused:
	case own != 0:
		return append(p.joined[:0], own)
	case len(p.settings.plmns) > 0:
		p.checkMCC(p.settings.plmns[0])
		return p.settings.plmns
	case !p.has(colPLMN, colMNC) && p.global.role == unused:
		p.fail(unused, errors.New("the row has no CGI, so it names neither a cell nor a PLMN; fill it in, or remove the row"))
		return nil
	case !p.has(colPLMN, colMNC):
		p.fail(unused, errNoPLMN)
		return nil
	}
	plmns := p.statedPLMNs()
	if own != 0 && len(p.problems) == before && !slices.Contains(plmns, own) {
		p.disagree(p.global.role, stated)
	}
	return plmns
}

// checkMCC keeps the setting from being applied to a row of another country.
func (p *parser) checkMCC(set radio.PLMN) {
	if s := p.values[colMCC]; s != "" {
		if mcc, err := parseMCC(s); err != nil || mcc != set.MCC() {
			p.fail(colMCC, fmt.Errorf("disagrees with cellmap.plmn, %s; give the row its MNC", set))
		}
	}
}

func (p *parser) statedPLMNs() []radio.PLMN {
	var err error
	p.joined = p.joined[:0]
	if p.values[colPLMN] != "" || !p.has(colMNC) {
		if p.joined, err = appendPLMNs(p.joined, p.values[colPLMN], parsePLMN); err != nil {
			p.fail(colPLMN, err)
		}
		if p.values[colMCC] == "" || p.values[colMNC] == "" {
			return p.joined
		}
	}
	mcc, ok := p.mcc()
	if !ok {
		return nil
	}
	p.apart, err = appendPLMNs(p.apart[:0], p.values[colMNC], func(s string) (radio.PLMN, error) { return parseMNC(mcc, s) })
	switch {
	case err != nil:
		p.fail(colMNC, err)
	case len(p.joined) == 0:
		return p.apart
	}
	for _, plmn := range p.apart {
		if !slices.ContainsFunc(p.joined, func(j radio.PLMN) bool { return j.MCC() == mcc && j.MNC() == plmn.MNC() }) {
			p.fail(colPLMN, fmt.Errorf("disagrees with the MCC and MNC, %s; correct one of them", plmn))
		}
	}
	return p.joined
}

func (p *parser) mcc() (int, bool) {
	s := p.values[colMCC]
	switch {
	case s != "":
	case p.global.PLMN != 0:
		return p.global.PLMN.MCC(), true
	case len(p.settings.plmns) > 0:
		return p.settings.plmns[0].MCC(), true
	case !p.has(colMCC):
		p.fail(unused, errNoPLMN)
		return 0, false
	}
	mcc, err := parseMCC(s)
	if err != nil {
		if same := slices.Compact(splitList(s)); len(same) == 1 { // 460/460, beside 01/11
			mcc, err = parseMCC(same[0])
		}
	}
	if err != nil {
		p.fail(colMCC, err)
	}
	return mcc, err == nil
}
