package cellfile

import "fmt"

// tail is a last row that stops, with no line end, in a column that matters. Many whole files end so,
// but so does one whose writer died: region 251 cut to 25 would be read as 025.
type tail struct {
	place string
	row   row
	role  role
	width int
}

func (t *tail) doubt() string {
	return t.place + ": the file stops here without a line end, and the value is shorter than others in its column, so it may be cut short"
}

func newTail(place string, r row, column role, value string) *tail {
	switch {
	case column == unused, column == colRAT, column.isPlace():
		return nil
	case !r.isChinese():
	case column == colArea && isChineseAreaCode(r.area.Code), column == colRegion && isDigits(value) && len(value) == len("000"):
		return nil
	}
	return &tail{place, r, column, len(value)}
}

// CheckTails refuses a last row that may be cut short, unless old already says the same.
func (r *Result) CheckTails(old *Result) error {
	for _, f := range r.Files {
		t, was := f.tail, old.File(f.Absolute)
		if t == nil {
			continue
		}
		doubtful := f.DoubtfulPlace != was.DoubtfulPlace
		if f.DoubtfulPlace == "" {
			doubtful = t.width < max(f.widths[t.role], was.Widths[t.role.String()]) && !old.agrees(&t.row)
		}
		if doubtful {
			return fmt.Errorf("%s; if it is whole, end the line or force the reload", t.doubt())
		}
	}
	return nil
}

func (r *Result) agrees(with *row) bool {
	for _, rat := range with.rats() {
		first, last := with.keys(rat, with.plmns[len(with.plmns)-1])
		a, okFirst := r.Table.Get(first)
		b, okLast := r.Table.Get(last)
		if !okFirst || !okLast || a.Area != b.Area || r.Areas[a.Area] != with.area {
			return false
		}
	}
	return true
}
