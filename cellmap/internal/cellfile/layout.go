package cellfile

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
)

type column struct {
	index  int // -1 if absent
	header string
	meaning
}

// layout is what a header row says.
type layout struct {
	columns  [roles]column
	width    int
	lastUsed int
	canShift bool // a column of free text stands before one that is used
	problems []string
}

func (l *layout) has(oneOf ...role) bool {
	return slices.ContainsFunc(oneOf, func(r role) bool { return l.columns[r].index >= 0 })
}

func (l *layout) hasCell() bool { return l.has(colCell, colECI, colNCI, colLocal) }

func (l *layout) roleAt(index int) role {
	for r := colRAT; r < roles; r++ {
		if l.columns[r].index == index {
			return r
		}
	}
	return unused
}

var cellLike = regexp.MustCompile(`cell|cgi|^[en]?ci|[en]ci$|nodeb|^[eg]nb|小区|基站`)

func (v vocabulary) layout(fields []string) *layout {
	l := &layout{width: len(fields)}
	for r := range roles {
		l.columns[r].index = -1
	}
	var unknown []string
	suspect := ""
	for i, field := range fields {
		c := column{i, headerText(field), v.meaning(field)}
		switch old := l.columns[c.role]; {
		case c.role == unused:
			if !c.mapped && c.header != "" {
				unknown = append(unknown, quote(c.header))
				if cellLike.MatchString(fold(field)) {
					suspect = c.header
				}
			}
		case old.index < 0, c.mapped && !old.mapped:
			l.columns[c.role] = c
		case c.mapped == old.mapped:
			l.problem("columns %d (%s) and %d (%s) both mean %s; remove one, or map it to ignore in cellmap.columns", old.index+1, old.header, i+1, c.header, c.role)
		}
	}
	used := 0
	for _, c := range l.columns {
		if c.index >= 0 {
			used++
			l.lastUsed = max(l.lastUsed, c.index)
		}
	}
	l.canShift = used <= l.lastUsed

	cure := "add it, or map your name for it in cellmap.columns"
	if len(unknown) > 0 {
		cure += " (not recognised: " + strings.Join(unknown[:min(len(unknown), 12)], ", ") + ")"
	}
	need := func(ok bool, name string) {
		if !ok {
			l.problem("column %s is missing; %s", name, cure)
		}
	}
	need(l.has(colRAT, colECI, colNCI, colENB, colGNB), "rat")
	need(l.has(colMCC, colPLMN), "mcc (or plmn)")
	need(l.has(colMNC, colPLMN), "mnc (or plmn)")
	need(l.has(colTAC) || !l.has(colTACEnd), "tac")
	switch node := l.has(colNode, colENB, colGNB); {
	case node:
		need(l.hasCell(), "cell_local_id, which goes with the node id,")
	case l.has(colLocal):
		need(l.has(colCell, colECI, colNCI), "node_id, which goes with the local id,")
	case !l.hasCell() && suspect != "":
		// Without it every row would be taken for a whole tracking area.
		l.problem("column cell_id is missing, but %s may be it; map that to cell_id or to ignore in cellmap.columns", quote(suspect))
	default:
		need(l.hasCell() || l.has(colTAC), "cell_id (or tac)")
	}
	need(l.has(colArea), "area_code")
	need(l.has(colRegion), "region_code")
	return l
}

func (l *layout) problem(format string, args ...any) {
	l.problems = append(l.problems, fmt.Sprintf(format, args...))
}

// headerText returns a header fit to be shown without quotes.
func headerText(field string) string {
	quoted := quote(strings.Join(strings.Fields(clean(field)), " "))
	return strings.Trim(quoted, `"`)
}

// adopt takes the bases from a second header row, such as a translation. It reports false if next is another layout.
func (l *layout) adopt(next *layout) bool {
	for r, c := range next.columns {
		if old := l.columns[r]; c.index != old.index || c.base*old.base != 0 && c.base != old.base {
			return false
		}
	}
	for r, c := range next.columns {
		l.columns[r].base = max(l.columns[r].base, c.base)
	}
	return true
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

// describeColumns says which headers were used, and for what where the header does not say it.
func (l *layout) describeColumns() string {
	var used []string
	for index := range l.width {
		switch r := l.roleAt(index); {
		case r == unused:
		case l.columns[r].header == r.String():
			used = append(used, r.String())
		default:
			used = append(used, l.columns[r].header+"="+r.String())
		}
	}
	return strings.Join(used, ", ")
}
