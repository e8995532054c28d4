package cellfile

import (
	"errors"
	"fmt"
	"path/filepath"
	"regexp"
	"strings"

	"golang.org/x/text/width"

	"epsfb/internal/radio"
)

const (
	bothRATs = radio.UnknownRAT // of a row that covers NR and LTE alike
	noRAT    = radio.UnknownRAT // of a hint that tells nothing
)

var ratNames = func() map[string]radio.RAT {
	all := map[string]radio.RAT{"any": bothRATs}
	for rat, names := range map[radio.RAT]string{
		radio.NR:  "nr 5g 5ga 5gnr nr5g sa 5gsa nrsa sa5g nsa 5gnsa nrnsa sansa nsasa 3gppnr",
		radio.LTE: "lte 4g 4glte lte4g eutran eutra 3gppeutran tdlte ltea",
	} {
		for name := range strings.FieldsSeq(names) {
			for _, duplex := range []string{"", "fdd", "tdd"} {
				all[name+duplex], all[duplex+name] = rat, rat
			}
		}
	}
	return all
}()

// withBand matches a folded value such as FDD1800, NR 2.6G or SA/NSA双模.
var withBand = regexp.MustCompile(`^(.*[a-z])(\d{2,4}([mg](hz)?)?|双模)$`)

// ratName returns a value of the rat column as ratNames has it.
func ratName(value string) string {
	name := fold(value)
	if _, known := ratNames[name]; known || isDuplex(name) {
		return name
	}
	if m := withBand.FindStringSubmatch(name); m != nil {
		return m[1]
	}
	return name
}

func isDuplex(name string) bool { return name == "fdd" || name == "tdd" }

// ParseRAT reads a name of NR or LTE.
func ParseRAT(s string) (radio.RAT, error) {
	if rat := ratNames[fold(s)]; rat != bothRATs {
		return rat, nil
	}
	return noRAT, fmt.Errorf("%s is not NR, 5G, LTE or 4G", quote(s))
}

// hint is the RAT of a sheet's rows that do not tell their own.
type hint struct {
	rat  radio.RAT
	from string
	weak bool // a file's name may speak of only some of its rows
}

var (
	nrInName   = regexp.MustCompile(`(^|[^\d.])5g(nr|n?sa|[^a-z]|$)|(^|[^a-z])nr([ft]dd|$|[^a-z. ]|[. ]+[^\d. ])`)
	lteInName  = regexp.MustCompile(`(^|[^\d.])4g(lte|[^a-z]|$)|(^|[^a-z])(td|[ft]dd)?lte([ft]dd|[^a-z]|$)`)
	bothInName = regexp.MustCompile(`(^|\D)[2-5][^\da-z]{0,3}[45]g|(^|\D)[23]g`) // 4&5G, 2G-4G
)

func ratInName(name string) radio.RAT {
	name = strings.ToLower(width.Fold.String(name))
	switch nr, lte := nrInName.MatchString(name), lteInName.MatchString(name); {
	case nr == lte, bothInName.MatchString(name):
		return noRAT
	case nr:
		return radio.NR
	}
	return radio.LTE
}

func findHint(set radio.RAT, path, sheetName string) hint {
	if set != noRAT {
		return hint{rat: set, from: "the setting"}
	}
	if rat := ratInName(sheetName); rat != noRAT {
		return hint{rat: rat, from: "the sheet's name"}
	}
	return hint{rat: ratInName(filepath.Base(path)), from: "the file's name", weak: true}
}

func (p *parser) rat() (radio.RAT, bool) {
	value := p.values[colRAT]
	p.statesRAT = true
	switch value {
	case "NR", "5G":
		return radio.NR, true
	case "LTE", "4G":
		return radio.LTE, true
	}
	if !p.has(colRAT) {
		p.statesRAT = false
		return p.ratWithoutColumn()
	}
	hasCell := p.filled(idColumns...) != unused
	name := ratName(value)
	rat, known := ratNames[name]
	p.statesRAT = known
	var err error
	switch {
	case known && rat == bothRATs && hasCell:
		err = errors.New("cannot be the RAT of a cell; write NR or LTE")
	case known:
	case value == "" && !hasCell && p.values[colTAC] == "":
		rat = bothRATs
	case isDuplex(name), value == "":
		rat, err = p.ratOfDuplex(name)
	default:
		err = notA("RAT that epsfb serves", value, "write NR, 5G, LTE, 4G or E-UTRAN, and leave 2G and 3G cells out")
	}
	if err != nil {
		p.fail(colRAT, err)
	}
	return rat, err == nil
}

// ratOfDuplex reads FDD, TDD or nothing in the rat column. Both RATs have both modes, but planners write FDD alone for LTE.
func (p *parser) ratOfDuplex(mode string) (radio.RAT, error) {
	if rat := p.ratOfFilledColumns(); rat != noRAT && p.has(nrColumns...) && p.has(lteColumns...) {
		return rat, nil
	}
	if p.hint.rat != noRAT {
		p.tookHint = true
		return p.hint.rat, nil
	}
	switch rat := p.ratOfFilledColumns(); {
	case mode == "":
		return noRAT, notA("RAT", "", "")
	case mode == "tdd":
		return noRAT, errors.New("is ambiguous: both LTE and NR have TDD; write LTE-TDD or NR-TDD, put 4G or 5G in the sheet's name, or set cellmap.rat (--rat)")
	case rat == radio.NR:
		return noRAT, errors.New("is ambiguous beside an NR column; write LTE-FDD or NR-FDD, put 4G or 5G in the sheet's name, or set cellmap.rat (--rat)")
	}
	return radio.LTE, nil
}

func (p *parser) ratOfFilledColumns() radio.RAT {
	return oneRAT(p.filled(nrColumns...) != unused, p.filled(lteColumns...) != unused)
}

func oneRAT(nr, lte bool) radio.RAT {
	switch {
	case nr == lte:
		return noRAT
	case nr:
		return radio.NR
	}
	return radio.LTE
}

func (p *parser) ratWithoutColumn() (radio.RAT, bool) {
	rat := oneRAT(p.has(nrColumns...), p.has(lteColumns...))
	if rat == noRAT {
		rat = p.ratOfFilledColumns()
	}
	if rat == noRAT && p.hint.rat != noRAT {
		rat, p.tookHint = p.hint.rat, true
	}
	if rat == noRAT {
		p.fail(unused, errors.New("nothing tells whether the row is NR or LTE; add a rat column"))
	}
	return rat, rat != noRAT
}

// isOlderRAT knows the other values of OpenCellID's radio column.
func isOlderRAT(value string) bool {
	switch fold(value) {
	case "gsm", "umts", "cdma", "nbiot":
		return true
	}
	return false
}
