package cellfile

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"epsfb/cellmap/internal/celltable"
	"epsfb/internal/radio"
)

// clues are the positions of columns that are not read, but can show that a row means something else than it is read as.
// A column that the operator maps to ignore is never one of them.
type clues struct {
	all      []int
	site     []int // describe one site or one cell
	plmn     []int
	district []int
	rat      []int // have held the name of a RAT, whatever their headers
	rowsSeen int
}

var (
	siteHeader = regexp.MustCompile(`(小区|基站|站点|扇区|网元|站)(中文|英文)?(名|名称|号|id|编号|编码)$|^(小区|基站|站点)$|经度|纬度|方位角|` +
		`(cell|site|sector|station|nodeb|[eg]nb)(name|id|no|code)$|^(cell|site|sector|[eg]nb|[eg]nodeb|pci|lon|lat|longitude|latitude|azimuth)$`)
	districtHeader = regexp.MustCompile(`县|行政区|[属在]区|^区域(名|名称)?$|district|county`)
	codeHeader     = regexp.MustCompile(`码$|id$|code$`)
	notBuiltYet    = regexp.MustCompile(`(?i)规划站|未开通|未入网|待建|在建|待开通|planned`)
)

func (c *clues) add(index int, header string) {
	c.all = append(c.all, index)
	switch name := fold(header); {
	case strings.Contains(name, "plmn"):
		c.plmn = append(c.plmn, index)
	case siteHeader.MatchString(name):
		c.site = append(c.site, index)
	case districtHeader.MatchString(name) && !codeHeader.MatchString(name):
		c.district = append(c.district, index)
	}
}

func valueAt(fields []string, index int) string {
	if index >= len(fields) {
		return ""
	}
	return clean(fields[index])
}

// reviewIgnored raises the doubts that come from the columns that p does not read.
func (t *table) reviewIgnored(p *parser, r *row, fields []string) {
	if r.kind == celltable.TAC && r.first == r.last && !p.anyCell {
		t.reviewTrackingArea(p, r, fields)
	}
	if len(p.clues.all) == 0 {
		return
	}
	if !p.statesRAT && r.rat != bothRATs {
		t.reviewRAT(p, r, fields)
	}
	t.reviewPLMNs(p, r, fields)
	t.reviewDistrict(p, fields)
}

// reviewTrackingArea finds a site that would give its area to all its neighbours.
func (t *table) reviewTrackingArea(p *parser, r *row, fields []string) {
	at := slices.IndexFunc(p.clues.all, func(i int) bool {
		value := valueAt(fields, i)
		if value == "" || slices.Contains(t.secondIDs, i) { // an id that cannot be read has a warning of its own
			return false
		}
		return slices.Contains(p.clues.site, i) || notBuiltYet.MatchString(value)
	})
	inListOfSites := p.hasNode() && !p.hasOwnHeaders()
	looksLikeSite := at >= 0 || inListOfSites
	if !looksLikeSite || slices.ContainsFunc(fields, meantForAll.MatchString) {
		return
	}
	header, subject := "", "this"
	if at >= 0 {
		column := p.clues.all[at]
		header, subject = p.headers[column], quote(valueAt(fields, column))
	}
	t.warn(doubtSiteAsTAC, header, func() string {
		cure := "fill in the ids or remove the row, or write any as its cell if that is meant"
		if !p.hasCell() {
			cure = "map the columns of its ids in cellmap.columns, or map this one to ignore if that is meant"
		}
		return fmt.Sprintf("%s looks like one site, but the row names no cell, so it covers a whole tracking area: every cell of TAC %d that has no row gets %s/%s; %s",
			subject, r.first, r.area.Code, r.area.Region, cure)
	})
}

func (t *table) reviewRAT(p *parser, r *row, fields []string) {
	const rowsToLearnFrom = 200 // after them, only the columns that have held a RAT are worth the time
	columns := p.clues.rat
	if p.clues.rowsSeen++; p.clues.rowsSeen <= rowsToLearnFrom {
		columns = p.clues.all
	}
	for _, i := range columns {
		value := valueAt(fields, i)
		name := ratName(value)
		rat := ratNames[name]
		isRAT := rat != noRAT || isDuplex(name)
		if isRAT && !slices.Contains(p.clues.rat, i) {
			p.clues.rat = append(p.clues.rat, i)
		}
		// Planners also mark the LTE anchors of NSA with that word.
		if rat != noRAT && rat != r.rat && !strings.Contains(name, "nsa") {
			t.warn(doubtOtherRAT, p.headers[i], func() string {
				return fmt.Sprintf("the row is read as %s, but this column, which is not read, says %s; map it to rat or to ignore in cellmap.columns", r.rat, quote(value))
			})
			return
		}
	}
}

func (t *table) reviewPLMNs(p *parser, r *row, fields []string) {
	for _, i := range p.clues.plmn {
		value := valueAt(fields, i)
		if value == "" {
			continue
		}
		named, _ := appendPLMNs(nil, value, parsePLMN) // text that is no PLMN tells nothing
		if at := slices.IndexFunc(named, func(plmn radio.PLMN) bool { return !slices.Contains(r.plmns, plmn) }); at >= 0 {
			t.warn(doubtOtherPLMN, p.headers[i], func() string {
				return fmt.Sprintf("the row does not cover %s, because this column is not read; list all the row's PLMNs in one column and map that to plmn, "+
					"or map this one to ignore in cellmap.columns", named[at])
			})
			return
		}
	}
}

// reviewDistrict finds a row that takes the codes of its city only because its district stands under an unknown header.
func (t *table) reviewDistrict(p *parser, fields []string) {
	hasCodes := p.values[colArea] != "" && p.values[colRegion] != ""
	if hasCodes || !p.has(colCity) || p.has(colDistrict) {
		return
	}
	for _, i := range p.clues.district {
		district := valueAt(fields, i)
		if district == "" {
			continue
		}
		if _, byCity, err := p.settings.places.find(p.values[colCity], district); err == nil && !byCity {
			t.warn(doubtDistrict, p.headers[i], func() string {
				return fmt.Sprintf("%s has a row in %s, but this column is not read, so the codes of the city count; map it to district or to ignore in cellmap.columns",
					quote(district), p.settings.places.path)
			})
			return
		}
	}
}
