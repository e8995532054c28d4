// Package cellfile turns the rows of cell map files into a table.
package cellfile

import (
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"epsfb/internal/celltable"
	"epsfb/internal/radio"
)

// Area is an area code and a region code.
type Area struct{ Code, Region string }

// Result is what a set of files holds.
type Result struct {
	Table *celltable.Table
	Areas []Area // indexed by a row's Area
	Rows  int
}

var (
	header = []string{"rat", "mcc", "mnc", "tac", "cell_id", "area_code", "region_code"}
	label  = regexp.MustCompile(`^[0-9A-Za-z]([0-9A-Za-z-]{0,61}[0-9A-Za-z])?$`)
)

type reader struct {
	Result
	builder celltable.Builder
	index   map[Area]uint32
}

// Read reads the files as one map.
func Read(paths []string) (*Result, error) {
	r := reader{index: map[Area]uint32{}}
	for _, path := range paths {
		if err := r.file(path); err != nil {
			return nil, err
		}
	}
	names := strings.Join(paths, ", ")
	if r.Rows == 0 {
		return nil, fmt.Errorf("%s: no rows", names)
	}
	var err error
	r.Table = r.builder.Build(func(first, second celltable.Row) {
		if err == nil {
			err = fmt.Errorf("%s: lines %d and %d give %s two areas", names, first.Line, second.Line, first.Key)
		}
	})
	if err != nil {
		return nil, err
	}
	result := r.Result
	return &result, nil
}

func (r *reader) file(path string) error {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	defer f.Close()
	records := csv.NewReader(f)
	records.Comment, records.ReuseRecord = '#', true
	if fields, err := records.Read(); err != nil || !slices.Equal(fields, header) {
		return fmt.Errorf("%s: the first line must be %s", path, strings.Join(header, ","))
	}
	for {
		fields, err := records.Read()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return fmt.Errorf("%s: %w", path, err)
		}
		line, _ := records.FieldPos(0)
		if err := r.row(fields, line); err != nil {
			return fmt.Errorf("%s: line %d: %w", path, line, err)
		}
	}
}

func (r *reader) row(f []string, line int) error {
	rat, maxTAC, maxCell := radio.NR, radio.MaxNRTAC, radio.MaxNRCell
	if f[0] == "LTE" {
		rat, maxTAC, maxCell = radio.LTE, radio.MaxLTETAC, radio.MaxLTECell
	} else if f[0] != "NR" {
		return fmt.Errorf("rat: %q is neither NR nor LTE", f[0])
	}
	mcc, errMCC := strconv.Atoi(f[1])
	mnc, errMNC := strconv.Atoi(f[2])
	plmn, ok := radio.NewPLMN(mcc, mnc, len(f[2]))
	if errMCC != nil || errMNC != nil || !ok {
		return fmt.Errorf("mcc, mnc: %q, %q is not a PLMN", f[1], f[2])
	}
	key := celltable.NewKey(celltable.PLMN, rat, plmn, 0)
	for _, id := range []struct {
		column int
		kind   celltable.Kind
		max    uint64
	}{{3, celltable.TAC, uint64(maxTAC)}, {4, celltable.Cell, uint64(maxCell)}} {
		if f[id.column] == "" {
			continue
		}
		digits, base := f[id.column], 10
		if hex, ok := strings.CutPrefix(digits, "0x"); ok {
			digits, base = hex, 16
		}
		n, err := strconv.ParseUint(digits, base, 64)
		if err != nil || n > id.max {
			return fmt.Errorf("%s: %q is not a number from 0 to 0x%X", header[id.column], f[id.column], id.max)
		}
		key = celltable.NewKey(id.kind, rat, plmn, n)
	}
	area := Area{f[5], f[6]}
	index, ok := r.index[area]
	if !ok {
		if !label.MatchString(area.Code) || !label.MatchString(area.Region) {
			return fmt.Errorf("area_code, region_code: %q, %q could not stand in a host name", area.Code, area.Region)
		}
		index = uint32(len(r.Areas))
		r.index[area], r.Areas = index, append(r.Areas, area)
	}
	r.builder.Add(celltable.Row{Key: key, Area: index, Line: uint32(line)})
	r.Rows++
	return nil
}
