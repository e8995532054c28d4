package cellfile

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
)

const absent = -1

type column struct {
	index  int // or absent
	header string
	meaning
}

// layout is what a header row says.
type layout struct {
	columns  [roles]column
	used     []role // in the order of the file
	headers  []string
	width    int
	lastUsed int
	canShift bool // a column of free text stands before one that is used

	clues    clues
	unknown  []string // headers
	missing  []string // columns
	problems []string
}

// given is what a sheet need not say, because a setting or its name does.
type given struct{ rat, plmn, places bool }

func (l *layout) has(oneOf ...role) bool {
	for _, r := range oneOf {
		if l.columns[r].index != absent {
			return true
		}
	}
	return false
}

func (l *layout) hasCGI() bool  { return l.has(colCGI, colECGI, colNCGI) }
func (l *layout) hasNode() bool { return l.has(colNode, colENB, colGNB) }
func (l *layout) hasCell() bool { return l.has(colCell, colECI, colNCI, colLocal) || l.hasCGI() }

func (l *layout) tellsRAT() bool { return l.has(colRAT) || l.has(nrColumns...) || l.has(lteColumns...) }

func (l *layout) roleAt(index int) role {
	for _, r := range l.used {
		if l.columns[r].index == index {
			return r
		}
	}
	return unused
}

// idsBeyond returns the positions of the cell's columns that l reads and other does not.
func (l *layout) idsBeyond(other *layout) (indexes []int) {
	for _, r := range idColumns {
		if l.has(r) && !other.has(r) {
			indexes = append(indexes, l.columns[r].index)
		}
	}
	return indexes
}

// layout reads a header by the names of the tiers up to upTo.
func (v vocabulary) layout(fields []string, upTo tier, g given) *layout {
	l := &layout{width: len(fields)}
	for r := range roles {
		l.columns[r].index = absent
	}
	var twins [roles]*column
	var spare []column
	meanings := v.meanings(fields)
	for i, m := range meanings {
		c := column{i, headerText(fields[i]), m}
		l.headers = append(l.headers, c.header)
		switch old := l.columns[c.role]; {
		case c.role == unused, c.tier > upTo:
			if !c.mapped && c.header != "" {
				spare = append(spare, c)
			}
		case c.role.isPlace() && !g.places:
		case old.index == absent, c.outranks(old.meaning):
			l.columns[c.role], twins[c.role] = c, nil
		case !old.outranks(c.meaning):
			twins[c.role] = &c
		}
	}
	if upTo == looseIDNames {
		l.takeLastResort(colRAT, spare, !l.tellsRAT() && !g.rat)
		l.takeLastResort(colLocal, spare, l.hasNode() && !l.hasCell())
	}
	if l.hasNode() && l.has(colLocal) && l.columns[colCell].tier != sureNames {
		l.columns[colCell], twins[colCell] = column{index: absent}, nil
	}
	for r, twin := range twins {
		if old := l.columns[r]; twin != nil {
			l.problem("columns %d (%s) and %d (%s) both mean %s; remove one, or map it to ignore in cellmap.columns",
				old.index+1, old.header, twin.index+1, twin.header, twin.role)
		}
	}
	for r := range roles {
		if l.has(r) {
			l.used = append(l.used, r)
			l.lastUsed = max(l.lastUsed, l.columns[r].index)
		}
	}
	slices.SortFunc(l.used, func(a, b role) int { return l.columns[a].index - l.columns[b].index })
	l.canShift = len(l.used) <= l.lastUsed
	for _, c := range spare {
		if l.roleAt(c.index) == unused {
			l.unknown = append(l.unknown, c.header)
		}
	}
	for i, header := range l.headers {
		if l.roleAt(i) == unused && !meanings[i].mapped && header != "" {
			l.clues.add(i, header)
		}
	}
	l.findMissing(g)
	return l
}

// takeLastResort reads as r the spare column that has the best of its lastResortNames.
func (l *layout) takeLastResort(r role, spare []column, needed bool) {
	if !needed {
		return
	}
	for _, name := range lastResortNames[r] {
		if at := slices.IndexFunc(spare, func(c column) bool { return fold(c.header) == fold(name) }); at >= 0 {
			l.columns[r] = column{spare[at].index, spare[at].header, meaning{role: r, tier: looseIDNames}}
			return
		}
	}
}

var cellLike = regexp.MustCompile(`cell|cgi|^[en]?ci|[en]ci$|nodeb|^[eg]nb|小区|基站`)

func (l *layout) findMissing(g given) {
	need := func(ok bool, name, otherCure string) {
		if !ok {
			short, _, _ := strings.Cut(name, ",")
			l.missing = append(l.missing, short)
			l.problem("column %s is missing; add it, %sor map your name for it in cellmap.columns%s", name, otherCure, l.describeUnknown())
		}
	}
	need(l.tellsRAT() || g.rat, "rat", "put 4G or 5G in the sheet's name, set cellmap.rat (--rat), ")
	switch {
	case l.has(colPLMN), l.hasCGI():
	case l.has(colMCC, colMNC):
		need(l.has(colMCC) || g.plmn, "mcc (or plmn)", "")
		need(l.has(colMNC) || g.plmn, "mnc (or plmn)", "")
	default:
		need(g.plmn, "plmn (or mcc and mnc)", "set cellmap.plmn (--plmn), ")
	}
	need(l.has(colTAC) || !l.has(colTACEnd), "tac", "")
	suspect := slices.IndexFunc(l.unknown, func(header string) bool { return cellLike.MatchString(fold(header)) })
	switch {
	case l.hasNode():
		need(l.hasCell(), "cell_local_id, which goes with the node id,", "")
	case l.has(colLocal):
		need(l.has(colCell, colECI, colNCI) || l.hasCGI(), "node_id, which goes with the local id,", "")
	case !l.hasCell() && suspect >= 0:
		// Without it every row would be taken for a whole tracking area.
		l.missing = append(l.missing, "cell_id")
		l.problem(`column cell_id is missing, but "%s" may be it; map that to cell_id or to ignore in cellmap.columns`, l.unknown[suspect])
	default:
		need(l.hasCell() || l.has(colTAC), "cell_id (or tac)", "")
	}
	if l.has(colCity) {
		return
	}
	if g.places {
		need(l.has(colArea) && l.has(colRegion), "city (or area_code and region_code)", "")
		return
	}
	const byPlace = "give the codes of the places in cellmap.places (--places), "
	need(l.has(colArea), "area_code", byPlace)
	need(l.has(colRegion), "region_code", byPlace)
}

func (l *layout) problem(format string, args ...any) {
	l.problems = append(l.problems, fmt.Sprintf(format, args...))
}

// headerText returns a header fit to be shown without quotes.
func headerText(field string) string {
	quoted := quote(strings.Join(strings.Fields(clean(field)), " "))
	return strings.Trim(quoted, `"`)
}

// inheritBases takes the bases from the header row above, such as a translation, unless that is another layout.
func (l *layout) inheritBases(above *layout) {
	for _, r := range above.used {
		c, old := l.columns[r], above.columns[r]
		if c.index != old.index || c.contradicts(old.meaning) {
			return
		}
	}
	for _, r := range above.used {
		l.columns[r].base = max(l.columns[r].base, above.columns[r].base)
	}
}

func (l *layout) describeUnknown() string {
	const shown = 12
	if len(l.unknown) == 0 {
		return ""
	}
	return ` (not recognised: "` + strings.Join(l.unknown[:min(len(l.unknown), shown)], `", "`) + `")`
}

// describeBase says how numbers without 0x are read.
func (l *layout) describeBase(hex bool) string {
	name, otherName, other := "decimal", "hex", 16
	if hex {
		name, otherName, other = "hex", "decimal", 10
	}
	var exceptions []string
	for _, c := range l.columns[colTAC:] {
		if c.base == other {
			exceptions = append(exceptions, c.header)
		}
	}
	if len(exceptions) > 0 {
		name += " (" + otherName + " in " + strings.Join(exceptions, ", ") + ")"
	}
	return name
}

// describeColumns says which headers were used, and for what where the header does not say it, and which were not.
func (l *layout) describeColumns() (used, ignored string) {
	var read, others []string
	for index, header := range l.headers {
		switch r := l.roleAt(index); {
		case header == "":
		case r == unused:
			others = append(others, header)
		case header == r.String():
			read = append(read, header)
		default:
			read = append(read, header+"="+r.String())
		}
	}
	return strings.Join(read, ", "), strings.Join(others, ", ")
}
