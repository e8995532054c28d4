package cellfile

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"epsfb/internal/sheet"
)

// placeName is a city, or a district of it.
type placeName struct{ city, district string }

type placeRow struct {
	area Area
	line int
}

// places gives the codes for sheets that name only a city and a district.
type places struct {
	path   string
	rows   map[placeName]placeRow // by folded names
	cities map[string]bool
}

// cutPlace also reads "city/district" in the city's field.
func cutPlace(city, district string) (string, string) {
	if before, after, both := strings.Cut(city, "/"); both && district == "" {
		return trim(before), trim(after)
	}
	return city, district
}

func placeText(city, district string) string {
	if district == "" {
		return quote(city)
	}
	return quote(city + "/" + district)
}

// unitSuffixes name a kind of administrative unit. Sheets write 深圳市 and 深圳 alike.
var unitSuffixes = []string{"市", "区", "县", "新区", "地区", "州", "自治州", "自治县", "盟", "旗"}

// spell returns the table's spelling of name, or "" if it has none. It never exchanges one suffix for another, because
// a district and a county can have the same name.
func spell(name string, exists func(string) bool) (string, error) {
	if exists(name) {
		return name, nil
	}
	var found []string
	for _, suffix := range unitSuffixes {
		if short, ok := strings.CutSuffix(name, suffix); ok && short != "" && exists(short) {
			found = append(found, short)
		}
		if exists(name + suffix) {
			found = append(found, name+suffix)
		}
	}
	switch len(found) {
	case 0:
		return "", nil
	case 1:
		return found[0], nil
	}
	return "", fmt.Errorf("could be %s or %s; write the name in full", quote(found[0]), quote(found[1]))
}

// find returns the area of a place, and whether a district took that of its city.
func (t *places) find(cityName, districtName string) (area Area, byCity bool, err error) {
	city, err := spell(fold(cityName), func(name string) bool { return t.cities[name] })
	district := fold(districtName)
	if err == nil && district != "" {
		district, err = spell(district, func(name string) bool { return t.rows[placeName{city, name}].line != 0 })
		byCity = district == ""
	}
	if err != nil {
		return Area{}, false, fmt.Errorf("the place %s %w", placeText(cityName, districtName), err)
	}
	row, ok := t.rows[placeName{city, district}]
	if !ok {
		return Area{}, false, fmt.Errorf("the place %s is not in %s; add it there, or correct the name", placeText(cityName, districtName), t.path)
	}
	return row.area, byCity, nil
}

// areaOfPlace remembers its answers, because a sheet has many rows and few places.
func (p *parser) areaOfPlace() (Area, bool) {
	written := placeName{p.values[colCity], p.values[colDistrict]}
	if area, seen := p.placesSeen[written]; seen {
		return area, true
	}
	if written.city == "" {
		p.fail(colCity, notA("place", "", ""))
		return Area{}, false
	}
	city, district := cutPlace(written.city, written.district)
	area, byCity, err := p.settings.places.find(city, district)
	if err != nil {
		p.problems = append(p.problems, problem{role: colCity, text: err.Error(), once: true})
		return Area{}, false
	}
	if byCity {
		p.byCity = append(p.byCity, placeText(city, district))
	} else if district == "" && p.has(colDistrict) {
		p.byCity = append(p.byCity, placeText(city, "")+" with an empty district")
	}
	p.placesSeen[written] = area
	return area, true
}

// placesReader reads a table of places.
type placesReader struct {
	*reader
	table  *places
	file   File
	widest int
}

// placeHeaders are read as the city's column in a table of places, where nothing else could be meant.
var placeHeaders = vocabulary{"地点": {role: colCity}, "地名": {role: colCity}, "地区": {role: colCity}, "地市区县": {role: colCity}}

// readPlaces returns nil after a fault.
func (r *reader) readPlaces(path string) *places {
	if t, done := r.placeTables[path]; done {
		return t
	}
	before := len(r.faults)
	p := placesReader{reader: r, file: File{Path: path, Absolute: Absolute(path)}}
	p.table = &places{path: path, rows: map[placeName]placeRow{}, cities: map[string]bool{}}
	o := sheet.Options{Score: placeHeaders.score, Warn: func(string) {}} // a hidden sheet here is most likely one of cells
	r.fileFault(path, sheet.Read(path, o, p.sheet))
	if p.file.Rows == 0 && len(r.faults) == before {
		r.faults = append(r.faults, fault{r.lines, path, "no places; the table needs the columns place, area_code and region_code, and at least one row"})
	}
	if len(r.faults) > before {
		p.table = nil
	}
	r.Files, r.placeTables[path] = append(r.Files, p.file), p.table
	return p.table
}

func (p *placesReader) sheet(s sheet.Sheet) error {
	var l *layout
	name := sheetName(p.file.Path, s)
	rows, filled := p.file.Rows, false
	for len(p.faults) <= maxFaults {
		record, err := s.Next()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return err
		}
		if !slices.ContainsFunc(record.Fields, isFilled) || isComment(record.Fields) || isTotal(record) {
			continue
		}
		filled = true
		if !slices.ContainsFunc(record.Fields, isNumber) {
			if next := placeHeaders.layout(record.Fields, looseIDNames, given{places: true}); next.isOfPlaces() {
				l = next
				continue
			}
		}
		if l == nil {
			continue
		}
		if err := p.row(l, record, name); err != nil {
			p.faults = append(p.faults, fault{p.lines, fmt.Sprintf("%s: line %d", name, record.Line), err.Error()})
		}
	}
	if l != nil {
		used, ignored := l.describeColumns()
		p.PlaceSources = append(p.PlaceSources, Source{Name: name, Format: s.Format(), Columns: used, Ignored: ignored, Rows: p.file.Rows - rows})
	} else if filled && s.Name() != "" && !p.isMapFile(p.file.Absolute) {
		p.Warnings = append(p.Warnings, name+": not read, because it lacks the columns place, area_code and region_code")
	}
	return nil
}

func (l *layout) isOfPlaces() bool {
	return l.has(colCity) && l.has(colArea) && l.has(colRegion) && !l.hasCell()
}

func (p *placesReader) row(l *layout, r sheet.Record, name string) error {
	value := func(column role) string {
		if i := l.columns[column].index; i != absent && i < len(r.Fields) {
			return clean(r.Fields[i])
		}
		return ""
	}
	if len(r.Fields) > l.width && slices.ContainsFunc(r.Fields[l.width:], isFilled) {
		return fmt.Errorf("the row has %d fields and the header %d; write a district as city/district", len(r.Fields), l.width)
	}
	city, district := cutPlace(value(colCity), value(colDistrict))
	key := placeName{fold(city), fold(district)}
	if key.city == "" || strings.Contains(district, "/") {
		return fmt.Errorf("%s is not a place; write city or city/district", placeText(city, district))
	}
	area := Area{decimal(value(colArea)), decimal(value(colRegion))}
	for i, code := range [...]string{area.Code, area.Region} {
		if err := checkSheetCode(code); err != nil {
			return fmt.Errorf("column %s: %s %w", l.columns[colArea+role(i)].header, quote(code), err)
		}
	}
	if old, twice := p.table.rows[key]; twice && old.area.WithChineseZeros() != area.WithChineseZeros() {
		return fmt.Errorf("the place %s has other codes on line %d; correct or remove one of them", placeText(city, district), old.line)
	}
	p.table.rows[key], p.table.cities[key.city] = placeRow{area, r.Line}, true
	p.file.Rows++
	last := len(value(l.roleAt(l.lastUsed)))
	if p.widest = max(p.widest, last); r.Unended && len(r.Fields)-1 == l.lastUsed && last < p.widest {
		p.file.tail = &tail{place: fmt.Sprintf("%s: line %d", name, r.Line)}
		p.file.DoubtfulPlace = fmt.Sprint(key, area)
		p.Warnings = append(p.Warnings, p.file.tail.doubt()+"; if it is whole, end the line")
	}
	return nil
}
