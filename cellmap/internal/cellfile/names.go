package cellfile

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"unicode"

	"golang.org/x/text/width"
)

// role is what a column means.
type role uint8

const (
	unused role = iota
	colRAT
	colMCC
	colMNC
	colPLMN
	colArea
	colRegion
	colGNBLength
	colTAC // from here on, numbers that may be hexadecimal
	colTACEnd
	colCell
	colECI
	colNCI
	colNode
	colENB
	colGNB
	colLocal
	roles
)

// headerNames has each role's own name first. Names that often mean something else are left out: "area" and
// "region" tend to hold place names, and one vendor's "local cell id" is no part of the cell identity.
var headerNames = [roles][]string{
	unused:       {"ignore"},
	colRAT:       {"rat", "rat type", "radio", "technology", "制式", "网络制式"},
	colMCC:       {"mcc", "mobile country code", "移动国家码", "移动国家代码"},
	colMNC:       {"mnc", "mobile network code", "移动网络码", "移动网络代码", "移动网号"},
	colPLMN:      {"plmn", "plmn id", "mcc mnc"},
	colArea:      {"area_code", "区号", "长途区号"},
	colRegion:    {"region_code", "区域码"},
	colGNBLength: {"gnb_id_length", "gnb length", "gnodeb length", "gnodeb id length", "gnodeb标识长度", "基站标识长度"},
	colTAC:       {"tac", "tracking area code", "tac range", "tac start", "tac from", "跟踪区码", "跟踪区域码"},
	colTACEnd:    {"tac_end", "tac to"},
	colCell:      {"cell_id", "cell identity", "eci nci", "nci eci"},
	colECI:       {"eci"},
	colNCI:       {"nci"},
	colNode:      {"node_id", "基站标识", "基站id"},
	colENB:       {"enb_id", "enodeb id", "enodeb标识"},
	colGNB:       {"gnb_id", "gnodeb id", "gnodeb标识"},
	colLocal:     {"cell_local_id", "local id", "小区标识"},
}

func (r role) String() string { return headerNames[r][0] }

// meaning is what a header says of its column.
type meaning struct {
	role   role
	base   int  // 10 or 16 if the header says so
	mapped bool // by Options.Columns, which outranks the usual names
}

var usualNames = func() map[string]meaning {
	suffixes := map[string]int{
		"hex": 16, "hexadecimal": 16, "十六进制": 16, "16进制": 16,
		"dec": 10, "decimal": 10, "十进制": 10, "10进制": 10,
	}
	all := map[string]meaning{}
	for r := colRAT; r < roles; r++ {
		for _, name := range headerNames[r] {
			all[fold(name)] = meaning{role: r}
			for suffix, base := range suffixes {
				if r >= colTAC {
					all[fold(name)+suffix] = meaning{role: r, base: base}
				}
			}
		}
	}
	return all
}()

// fold drops case, width, spacing and punctuation.
func fold(s string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, width.Fold.String(s))
}

// vocabulary is the operator's own headers, folded.
type vocabulary map[string]meaning

func newVocabulary(columns map[string]string) (vocabulary, error) {
	v := vocabulary{}
	for _, header := range slices.Sorted(maps.Keys(columns)) {
		m, ok := usualNames[fold(columns[header])]
		if !ok && columns[header] != unused.String() {
			return nil, fmt.Errorf("%s is not a column; map the header %s to one of %s", quote(columns[header]), quote(header), strings.Join(columnNames(), ", "))
		}
		m.mapped = true
		key := fold(header)
		if m.base == 0 && strings.HasSuffix(key, "hex") {
			m.base = 16
		}
		if other, ok := v[key]; key == "" || ok && other != m {
			return nil, fmt.Errorf("header %s cannot be told from others: only letters and digits count", quote(header))
		}
		v[key] = m
	}
	return v, nil
}

func (v vocabulary) meaning(header string) meaning {
	key := fold(header)
	if m, ok := v[key]; ok {
		return m
	}
	if m, ok := usualNames[key]; ok {
		return m
	}
	// A bracket may repeat the name, as in "Cell ID (ECI)". Any other remark might change the meaning.
	name, remark, _ := strings.Cut(width.Fold.String(header), "(")
	outer, inner := usualNames[fold(name)], usualNames[fold(remark)]
	switch {
	case outer.role == inner.role, outer.role == colCell && (inner.role == colECI || inner.role == colNCI):
		return meaning{role: inner.role, base: max(outer.base, inner.base)}
	case slices.Contains([]string{"required", "optional", "必填", "选填"}, fold(remark)):
		return outer
	}
	return meaning{}
}

// score counts the known headers in a row.
func (v vocabulary) score(fields []string) int {
	n := 0
	for _, f := range fields {
		if strings.ContainsFunc(f, unicode.IsLetter) && v.meaning(f).role != unused {
			n++
		}
	}
	return n
}
