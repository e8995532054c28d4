// Package cellfile turns the rows of cell map files into a table. It refuses what it would have to guess.
//
//   - cellfile.go reads the files, and table.go one sheet.
//   - header.go finds the header, names.go knows what a header can mean, and layout.go judges a whole row of them.
//   - row.go reads a row, with rat.go, plmn.go, cell.go, cgi.go, code.go, places.go and value.go for its parts.
//   - fault.go words what is refused, doubt.go what is accepted with a warning, and tail.go a file that may be cut short.
//   - ignored.go looks in the columns that are not read for signs of a misreading.
package cellfile

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"epsfb/cellmap/internal/celltable"
	"epsfb/internal/radio"
	"epsfb/internal/sheet"
)

// maxLines bounds all the files of a map together.
const maxLines = 100_000_000

// Area is an area code and a region code.
type Area struct{ Code, Region string }

// Counts are rows by kind, and again by RAT. A row for both RATs counts under each.
type Counts struct{ Cells, TACs, PLMNs, NR, LTE int }

// Source is a text file or a sheet that was read.
type Source struct {
	Name, Format, Base, Columns string
	Ignored, Notes              string
	Rows                        int
	linesBefore                 uint32
}

// File is one of the files.
type File struct {
	Path     string
	Absolute string // the path by which another process knows it
	Rows     int
	Widths   map[string]int // of the longest value in each column, by the column's own name

	DoubtfulPlace string // the last row of a table of places, if it may be cut short

	widths [roles]int
	tail   *tail
}

// Result is what a set of files holds.
type Result struct {
	Table *celltable.Table
	Report
}

// Report is all of a Result but its table. Snapshots store its exported fields by name, so they are never renamed.
type Report struct {
	Areas    []Area // indexed by a row's Area
	Counts   Counts
	Files    []File
	Sources  []Source
	Warnings []string

	PlaceSources []Source
	GNBIDLengths []int // those that the settings and the rows have, in the order in which they came
	PLMNs        []radio.PLMN
	ChineseRows  int
}

// GNBIDLength returns the length by which an NR cell is best shown as a node id and a local id.
func (r *Report) GNBIDLength() int {
	if len(r.GNBIDLengths) == 0 {
		return radio.UsualGNBIDLength
	}
	return r.GNBIDLengths[0]
}

func (r *Report) noteGNBIDLength(bits int) {
	if bits != 0 && !slices.Contains(r.GNBIDLengths, bits) {
		r.GNBIDLengths = append(r.GNBIDLengths, bits)
	}
}

type reader struct {
	*Result
	inputs      []Input
	placeTables map[string]*places
	builder     celltable.Builder
	areaIndex   map[Area]uint32
	lastArea    uint32 // of the row before, which most rows share
	lines       uint32 // in the sheets already read
	lineLimit   int
	faults      faults

	assumedLengths []string // the first row of each sheet whose gNB id has no length

	uncertainSheets int    // that are read although they may be notes
	skipReason      string // if set, they are not read
}

// errStop ends reading once enough has gone wrong.
var errStop = errors.New("stop reading")

// Read reads the files as one map. Its error lists the first faults, one on each line. With strict, a warning is an error.
func Read(ctx context.Context, inputs []Input, strict bool) (*Result, error) {
	r := newReader(inputs)
	result, err := r.read(ctx)
	// A sheet that only loose names make a map may be a working copy beside the real one, so its faults are a warning.
	// With a setting that is meant for planners' sheets, they are faults.
	forPlanners := slices.ContainsFunc(inputs, func(in Input) bool { return in.PLMN != "" || in.RAT != "" || in.Places != "" })
	if len(r.faults) > 0 && r.uncertainSheets > 0 && !forPlanners && !strict {
		again := newReader(inputs)
		again.skipReason = r.faults[0].String()
		if without, err := again.read(ctx); err == nil {
			return without, nil
		}
	}
	if err == nil && strict && len(result.Warnings) > 0 {
		return nil, strictError(result.Warnings)
	}
	return result, err
}

func newReader(inputs []Input) *reader {
	return &reader{Result: &Result{}, inputs: inputs, placeTables: map[string]*places{}, areaIndex: map[Area]uint32{}, lineLimit: maxLines}
}

func (r *reader) read(ctx context.Context) (*Result, error) {
	for _, in := range r.inputs {
		s, err := newSettings(in)
		if err != nil {
			return nil, err
		}
		r.noteGNBIDLength(in.GNBIDLength)
		if in.Places != "" {
			if s.places = r.readPlaces(in.Places); s.places == nil {
				continue
			}
		}
		if !r.file(ctx, s) {
			break
		}
	}
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	table, conflicts := r.builder.Build(maxFaults + 1)
	for _, c := range conflicts {
		r.faults = append(r.faults, r.conflict(c))
	}
	if len(r.faults) > 0 {
		return nil, r.faults.sorted()
	}
	r.reviewAssumedLengths()
	r.Table = table
	return r.Result, nil
}

func (r *reader) isMapFile(absolute string) bool {
	return slices.ContainsFunc(r.inputs, func(in Input) bool { return Absolute(in.Path) == absolute })
}

// fileFault records an error of sheet.Read, if there is one.
func (r *reader) fileFault(path string, err error) {
	if e, ok := errors.AsType[*sheet.Error](err); ok && e.Line > 0 {
		path = fmt.Sprintf("%s: line %d", path, e.Line)
	}
	if err != nil {
		r.faults = append(r.faults, fault{r.lines, path, err.Error()})
	}
}

// file reports whether reading should go on.
func (r *reader) file(ctx context.Context, set *settings) bool {
	path := set.Path
	file := File{Path: path, Absolute: Absolute(path), Widths: map[string]int{}}
	before := len(r.faults)
	var passedOver faults
	o := sheet.Options{
		Encoding: set.Encoding,
		Sheets:   set.Sheets,
		Score:    set.vocabulary.score,
		Warn:     func(text string) { r.Warnings = append(r.Warnings, path+": "+text) },
	}
	err := sheet.Read(path, o, func(s sheet.Sheet) error {
		t := newTable(r, set, &file, s)
		err := t.read(ctx)
		passedOver = append(passedOver, t.passedOver...)
		return err
	})
	switch {
	case errors.Is(err, errStop):
		return false
	case err != nil:
		r.fileFault(path, err)
	case len(r.faults) > before:
	case file.Rows == 0 && len(passedOver) > 0:
		r.faults = append(r.faults, passedOver...)
	case file.Rows == 0:
		r.faults = append(r.faults, fault{r.lines, path, "no rows; a cell map needs a header and at least one row below it"})
	}
	if t := file.tail; t != nil && t.width < file.widths[t.role] {
		r.Warnings = append(r.Warnings, t.doubt()+"; if it is whole, end the line")
	}
	for column := colRAT; column < roles; column++ {
		file.Widths[column.String()] = file.widths[column]
	}
	r.Files = append(r.Files, file)
	return true
}

// Absolute returns path from the root, or as it is if the working directory is gone.
func Absolute(path string) string {
	if absolute, err := filepath.Abs(path); err == nil {
		return absolute
	}
	return path
}

// File returns the file with this absolute path, or one without rows if the map has none such. A workbook that is read
// several times, for different sheets, has the rows of them all.
func (r *Report) File(absolute string) File {
	var found File
	for _, f := range r.Files {
		if f.Absolute == absolute {
			f.Rows += found.Rows
			found = f
		}
	}
	return found
}

// add reports whether the row's area is new.
func (r *reader) add(row *row, line uint32) (isNewArea bool) {
	if len(r.Areas) == 0 || r.Areas[r.lastArea] != row.area {
		area, known := r.areaIndex[row.area]
		if !known {
			own := Area{strings.Clone(row.area.Code), strings.Clone(row.area.Region)} // not slices of the whole line
			area = uint32(len(r.Areas))
			r.areaIndex[own], r.Areas = area, append(r.Areas, own)
		}
		r.lastArea, isNewArea = area, !known
	}
	r.noteGNBIDLength(row.gnbLength)
	for _, plmn := range row.plmns {
		r.addFor(plmn, row, line)
	}
	return isNewArea
}

func (r *reader) addFor(plmn radio.PLMN, row *row, line uint32) {
	for _, rat := range row.rats() {
		first, last := row.keys(rat, plmn)
		if first == last {
			r.builder.Add(celltable.Row{Key: first, Area: r.lastArea, TAC: row.tac}, line)
		} else {
			r.builder.AddRange(celltable.Range{First: first, Last: last, Area: r.lastArea}, line)
		}
		if rat == radio.NR {
			r.Counts.NR++
		} else {
			r.Counts.LTE++
		}
	}
	switch row.kind {
	case celltable.Cell:
		r.Counts.Cells++
	case celltable.TAC:
		r.Counts.TACs++
	case celltable.PLMN:
		r.Counts.PLMNs++
	}
	if !slices.Contains(r.PLMNs, plmn) {
		r.PLMNs = append(r.PLMNs, plmn)
	}
	if plmn.MCC() == china {
		r.ChineseRows++
	}
}

var servedRATs = []radio.RAT{radio.NR, radio.LTE}

func (r *row) rats() []radio.RAT {
	if i := slices.Index(servedRATs, r.rat); i >= 0 {
		return servedRATs[i : i+1]
	}
	return servedRATs
}

func (r *row) keys(rat radio.RAT, plmn radio.PLMN) (first, last celltable.Key) {
	return celltable.NewKey(r.kind, rat, plmn, r.first), celltable.NewKey(r.kind, rat, plmn, r.last)
}
