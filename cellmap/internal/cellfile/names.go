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
	colCity
	colDistrict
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
	colCGI
	colECGI
	colNCGI
	roles
)

var (
	idColumns  = []role{colCell, colECI, colNCI, colNode, colENB, colGNB, colLocal, colCGI, colECGI, colNCGI}
	nrColumns  = []role{colNCI, colGNB, colNCGI}
	lteColumns = []role{colECI, colENB, colECGI}
)

func (r role) isPlace() bool { return r == colCity || r == colDistrict }

// family is equal for roles that are one thing named more or less exactly.
func (r role) family() role {
	switch r {
	case colECI, colNCI, colLocal, colCGI, colECGI, colNCGI:
		return colCell
	case colENB, colGNB:
		return colNode
	default:
		return r
	}
}

// tier is how sure it is that a header means its column. A sheet is read by the surest names that are enough, because
// the others may head something else: beside an ECI, 站号 can be the code of a site and 小区ID the key of a database.
type tier uint8

const (
	sureNames tier = iota
	looseNames
	looseIDNames
)

// headerNames has each role's own name first. Names that often mean something else are left out: "area" and "region"
// tend to hold place names, 区县编码 is a code of the state, and one vendor's "local cell id" is no part of the identity.
var headerNames = [...][roles][]string{
	sureNames: {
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
	},
	looseNames: {
		colRAT:       {"tech", "network type", "radio type", "网络类型", "小区制式", "基站制式", "制式类型", "4G/5G"},
		colMCC:       {"国家码"},
		colMNC:       {"网络码", "网号"},
		colPLMN:      {"plmns", "plmn list", "plmn列表", "plmn标识", "共享plmn", "广播plmn"},
		colArea:      {"地市区号", "城市区号", "电话区号"},
		colCity:      {"city", "city name", "place", "地市", "地市名", "地市名称", "所属地市", "归属地市", "所在地市", "所在城市", "市州", "城市", "城市名称", "所属城市", "市", "地州", "地市州"},
		colDistrict:  {"district", "district name", "county", "区县", "区县名", "区县名称", "所属区县", "归属区县", "所在区县", "所属行政区", "县区", "县市", "区县市", "县市区", "行政区", "区", "县"},
		colGNBLength: {"gnb id len", "gnb id bits", "gnb id长度", "gnodeb id长度", "gnb长度"},
		colTAC:       {"跟踪区", "跟踪区编码", "tac码"},
		colCGI:       {"cgi", "小区cgi", "cell global id", "cell global identity", "global cell id", "ecgi ncgi", "ncgi ecgi", "全球小区识别码", "小区全球标识"},
		colECGI:      {"ecgi", "小区ecgi", "lte cgi", "4g cgi"},
		colNCGI:      {"ncgi", "小区ncgi", "nr cgi", "5g cgi"},
	},
	looseIDNames: {
		colCell: {"ci", "cid", "小区id", "小区id号", "小区号", "小区编号", "小区码", "小区识别码", "小区标识码", "cell no", "cell number"},
		colECI:  {"小区eci", "eutran cell id", "lte cell id"},
		colNCI:  {"小区nci", "nr cell id", "nr cell identity"},
		colNode: {
			"站号", "基站站号", "基站id号", "基站号", "基站编号", "站点号", "站点id", "站id", "nodeb id",
			"enb gnb", "gnb enb", "enb gnb id", "gnb enb id", "enb id gnb id", "gnb id enb id",
			"enodeb gnodeb", "enodeb gnodeb id", "gnodeb enodeb id", "enodeb id gnodeb id", "gnodeb id enodeb id",
		},
		colENB: {"enb", "enodeb", "enb标识", "enb号", "enodeb号", "enb编号", "enodeb编号", "所属enodeb id", "所属enodeb标识"},
		colGNB: {"gnb", "gnodeb", "gnb标识", "gnb号", "gnodeb号", "gnb编号", "gnodeb编号", "所属gnodeb id", "所属gnodeb标识"},
	},
}

// lastResortNames count, the best first, only in a sheet that would be refused for want of that column.
var lastResortNames = [roles][]string{
	colRAT:   {"网络", "network", "网络模式", "系统", "组网方式", "组网模式", "双工模式", "双工方式", "双工", "duplex mode", "duplex"},
	colLocal: {"小区本地id", "小区本地标识", "lcr id"},
}

// openCellIDNames count only beside "radio" and "mcc", as OpenCellID's files have them.
var openCellIDNames = map[string]meaning{
	"net":  {role: colMNC, tier: looseNames},
	"area": {role: colTAC, tier: looseNames},
	"lac":  {role: colTAC, tier: looseNames},
	"cell": {role: colCell, tier: looseNames},
}

func (r role) String() string {
	if names := headerNames[sureNames][r]; len(names) > 0 {
		return names[0]
	}
	return headerNames[looseNames][r][0]
}

// meaning is what a header says of its column.
type meaning struct {
	role   role
	tier   tier
	base   int  // 10 or 16 if the header says so
	mapped bool // by Input.Columns, which outranks the usual names
}

func (m meaning) outranks(other meaning) bool {
	if m.mapped != other.mapped {
		return m.mapped
	}
	return m.tier < other.tier
}

// contradicts reports whether the two cannot be headers of one column.
func (m meaning) contradicts(other meaning) bool {
	if m.role == unused || other.role == unused {
		return false
	}
	basesDiffer := m.base != 0 && other.base != 0 && m.base != other.base
	return basesDiffer || m.role.family() != other.role.family()
}

// saysMoreThan chooses between two headers of one column.
func (m meaning) saysMoreThan(other meaning) bool {
	switch {
	case m.mapped:
		return true
	case m.role == unused, other.role == unused:
		return m.role != unused
	case m.base != other.base:
		return m.base != 0
	}
	return m.tier < other.tier
}

var usualNames = func() map[string]meaning {
	suffixes := map[string]int{
		"hex": 16, "hexadecimal": 16, "十六进制": 16, "16进制": 16,
		"dec": 10, "decimal": 10, "十进制": 10, "10进制": 10,
	}
	all := map[string]meaning{}
	for t, names := range headerNames {
		for r := colRAT; r < roles; r++ {
			for _, name := range names[r] {
				all[fold(name)] = meaning{role: r, tier: tier(t)}
				for suffix, base := range suffixes {
					if r >= colTAC {
						all[fold(name)+suffix] = meaning{role: r, tier: tier(t), base: base}
					}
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
		m.mapped, m.tier = true, sureNames
		key := fold(header)
		if m.base == 0 && strings.HasSuffix(key, "hex") {
			m.base = 16
		}
		other, taken := v[key]
		clashes := taken && other != m
		if key == "" || clashes {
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
	if m := nameAndTranslation(key); m.role != unused && !strings.ContainsAny(header, "(（") {
		return m
	}
	// A bracket may repeat the name, as in "Cell ID (ECI)". Any other remark might change the meaning.
	name, remark, _ := strings.Cut(width.Fold.String(header), "(")
	outer, inner := usualNames[fold(name)], usualNames[fold(remark)]
	both := meaning{role: inner.role, tier: max(outer.tier, inner.tier), base: max(outer.base, inner.base)}
	innerIsWhole := inner.role == colECI || inner.role == colNCI
	switch {
	case outer.role == inner.role, outer.role == colCell && innerIsWhole:
		return both
	case outer.role.family() == inner.role.family():
		both.tier = looseIDNames
		return both
	case slices.Contains([]string{"required", "optional", "必填", "选填"}, fold(remark)):
		return outer
	}
	return meaning{}
}

// nameAndTranslation reads a folded header that has two names of one column, as "基站号 eNodeB ID" has.
func nameAndTranslation(key string) meaning {
	const longest = 64
	if len(key) > longest {
		return meaning{}
	}
	for at := range key {
		general, exact := usualNames[key[:at]], usualNames[key[at:]]
		if general.role == unused || general.contradicts(exact) {
			continue
		}
		if exact.role == exact.role.family() {
			general, exact = exact, general
		}
		both := meaning{role: exact.role, tier: looseNames, base: max(general.base, exact.base)}
		if both.role >= colCell {
			both.tier = looseIDNames
		}
		switch {
		case general.role == unused:
		case general.role == exact.role, general.role == colNode, general.role == colCell && exact.role != colLocal:
			return both
		case general.role == colCell: // that column can hold the local id too
			both.role = colCell
			return both
		}
	}
	return meaning{}
}

// meanings reads a whole header row.
func (v vocabulary) meanings(fields []string) []meaning {
	all := make([]meaning, len(fields))
	openCellID := isOpenCellID(fields)
	for i, field := range fields {
		all[i] = v.meaning(field)
		if openCellID && all[i] == (meaning{}) {
			all[i] = openCellIDNames[fold(field)]
		}
	}
	return all
}

func isOpenCellID(fields []string) bool {
	has := func(name string) bool {
		return slices.ContainsFunc(fields, func(f string) bool { return strings.EqualFold(clean(f), name) })
	}
	if !has("radio") || !has("mcc") {
		return false
	}
	return has("net") || has("lac")
}

// score counts the known headers in a row.
func (v vocabulary) score(fields []string) int { return v.count(fields, looseIDNames) }

func (v vocabulary) count(fields []string, upTo tier) int {
	n := 0
	for _, f := range fields {
		if !strings.ContainsFunc(f, unicode.IsLetter) {
			continue
		}
		if m := v.meaning(f); m.role != unused && m.tier <= upTo {
			n++
		}
	}
	return n
}
