// Package cellfile turns the rows of cell map files into a table. It refuses what it would have to guess.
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
	Rows                        int
	linesBefore                 uint32
}

// File is one of the files.
type File struct {
	Path     string
	Absolute string // the path by which another process knows it
	Rows     int
	Widths   map[string]int // of the longest value in each column, by the column's own name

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
}

type reader struct {
	*Result
	options    Options
	vocabulary vocabulary
	builder    celltable.Builder
	areaIndex  map[Area]uint32
	lines      uint32 // in the sheets already read
	lineLimit  int
	faults     faults
}

// errStop ends reading once enough has gone wrong.
var errStop = errors.New("stop reading")

// Read reads the files as one map. Its error lists the first faults, one on each line.
func Read(ctx context.Context, paths []string, o Options) (*Result, error) {
	return read(ctx, paths, o, maxLines)
}

func read(ctx context.Context, paths []string, o Options, lineLimit int) (*Result, error) {
	if err := o.check(); err != nil {
		return nil, err
	}
	v, err := newVocabulary(o.Columns)
	if err != nil {
		return nil, err
	}
	r := reader{Result: &Result{}, options: o, vocabulary: v, areaIndex: map[Area]uint32{}, lineLimit: lineLimit}
	for _, path := range paths {
		if !r.file(ctx, path) {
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
	r.Table = table
	return r.Result, nil
}

// file reports whether reading should go on.
func (r *reader) file(ctx context.Context, path string) bool {
	file := File{Path: path, Absolute: Absolute(path), Widths: map[string]int{}}
	before := len(r.faults)
	var passedOver faults
	o := sheet.Options{
		Encoding: r.options.Encoding,
		Sheets:   r.options.Sheets,
		Score:    r.vocabulary.score,
		Warn:     func(text string) { r.Warnings = append(r.Warnings, path+": "+text) },
	}
	err := sheet.Read(path, o, func(s sheet.Sheet) error {
		t := newTable(r, &file, s)
		err := t.read(ctx)
		passedOver = append(passedOver, t.passedOver...)
		return err
	})
	switch e, _ := errors.AsType[*sheet.Error](err); {
	case errors.Is(err, errStop):
		return false
	case e != nil && e.Line > 0:
		r.faults = append(r.faults, fault{r.lines, fmt.Sprintf("%s: line %d", path, e.Line), e.Error()})
	case err != nil:
		r.faults = append(r.faults, fault{r.lines, path, err.Error()})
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

// File returns the file with this absolute path, or one without rows if the map has none such.
func (r *Report) File(absolute string) File {
	for _, f := range r.Files {
		if f.Absolute == absolute {
			return f
		}
	}
	return File{}
}

// add reports whether the row's area is new.
func (r *reader) add(row row, line uint32) bool {
	area, known := r.areaIndex[row.area]
	if !known {
		own := Area{strings.Clone(row.area.Code), strings.Clone(row.area.Region)} // not slices of the whole line
		area = uint32(len(r.Areas))
		r.areaIndex[own], r.Areas = area, append(r.Areas, own)
	}
	for _, rat := range row.rats() {
		first, last := row.keys(rat)
		if first == last {
			r.builder.Add(celltable.Row{Key: first, Area: area, TAC: row.tac}, line)
		} else {
			r.builder.AddRange(celltable.Range{First: first, Last: last, Area: area}, line)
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
	return !known
}

var servedRATs = []radio.RAT{radio.NR, radio.LTE}

func (r row) rats() []radio.RAT {
	if i := slices.Index(servedRATs, r.rat); i >= 0 {
		return servedRATs[i : i+1]
	}
	return servedRATs
}

func (r row) keys(rat radio.RAT) (first, last celltable.Key) {
	return celltable.NewKey(r.kind, rat, r.plmn, r.first), celltable.NewKey(r.kind, rat, r.plmn, r.last)
}
