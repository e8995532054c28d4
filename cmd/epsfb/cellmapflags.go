package main

import (
	"errors"
	"flag"
	"fmt"
	"maps"
	"os"
	"slices"
	"strconv"
	"strings"

	"epsfb/cellmap"
	"epsfb/internal/config"
	"epsfb/internal/radio"
	"epsfb/internal/sheet"
)

// mapFlags say how a cell map is read: as a configuration file has it, with what the flags change.
type mapFlags struct {
	flags   *flag.FlagSet
	config  string
	strict  bool
	columns map[string]string
	sheets  []string
	changes []func(*cellmap.File)
}

func newMapFlags(flags *flagSet, configUsage string) *mapFlags {
	m := &mapFlags{flags: flags.FlagSet, columns: map[string]string{}}
	flags.StringVar(&m.config, "config", "", configUsage)
	flags.BoolVar(&m.strict, "strict", false, "refuse a map that has a warning")
	flags.Func("base", "the `base` of ids without 0x: decimal or hex (default decimal)", func(s string) error {
		hex, err := cellmap.ParseBase(s)
		m.changes = append(m.changes, func(f *cellmap.File) { f.Hex = hex })
		return err
	})
	flags.Func("gnb-id-length", "the `bits` in a gNB id, for rows that do not give them", func(s string) error {
		bits, err := strconv.Atoi(s)
		if err != nil || bits < radio.MinGNBIDLength || bits > radio.MaxGNBIDLength {
			return fmt.Errorf("a gNB id has %d to %d bits", radio.MinGNBIDLength, radio.MaxGNBIDLength)
		}
		m.changes = append(m.changes, func(f *cellmap.File) { f.GNBIDLength = bits })
		return nil
	})
	flags.Func("encoding", "the `name` of the encoding: utf-8, gbk, gb18030 or windows-1252 (default detected)", func(s string) error {
		name, err := sheet.ParseEncoding(s)
		m.changes = append(m.changes, func(f *cellmap.File) { f.Encoding = name })
		return err
	})
	flags.Func("plmn", "the `network` of rows that name none, such as 46001 or 46001/46011", func(s string) error {
		m.changes = append(m.changes, func(f *cellmap.File) { f.PLMN = s })
		return cellmap.CheckPLMN(s)
	})
	flags.Func("rat", "the `RAT` of rows that do not tell it: NR or LTE", func(s string) error {
		m.changes = append(m.changes, func(f *cellmap.File) { f.RAT = s })
		return cellmap.CheckRAT(s)
	})
	flags.Func("places", "a `file` of place,area_code,region_code, for rows that name a city and a district", func(s string) error {
		m.changes = append(m.changes, func(f *cellmap.File) { f.Places = s })
		return nil
	})
	flags.Func("column", "what a header of your own means, as `header=column`; can be repeated", func(s string) error {
		i := strings.LastIndexByte(s, '=')
		if i < 0 {
			return errors.New("write it as HEADER=COLUMN, such as CI=cell_id")
		}
		return cellmap.MapColumn(m.columns, s[:i], s[i+1:])
	})
	flags.Func("sheet", "the `name` of a sheet to read from a workbook; can be repeated (default all that are visible)", func(s string) error {
		m.sheets = append(m.sheets, s)
		return nil
	})
	return m
}

// configured returns the map of the configuration, or none.
func (m *mapFlags) configured() (cellmap.Options, error) {
	if m.config == "" {
		return cellmap.Options{}, nil
	}
	cfg, err := config.Load(m.config)
	return cfg.CellMap.Options(), err
}

// load reads paths, or the files of the configuration if there are none.
func (m *mapFlags) load(paths ...string) (*cellmap.Map, error) {
	o, err := m.options(paths...)
	if err != nil {
		return nil, err
	}
	return cellmap.Load(o)
}

// options returns what load reads, with every file in PerFile.
func (m *mapFlags) options(paths ...string) (cellmap.Options, error) {
	o, err := m.configured()
	if err != nil {
		return o, err
	}
	files := slices.Clone(o.PerFile)
	for _, path := range o.Files {
		files = append(files, o.File(path))
	}
	if len(paths) > 0 {
		files = nil
	}
	for _, path := range paths {
		files = append(files, settingsFor(o, path)...)
	}
	return m.withFiles(o, files), nil
}

// loadFiles reads files in place of those of o.
func (m *mapFlags) loadFiles(o cellmap.Options, files []cellmap.File) (*cellmap.Map, error) {
	return cellmap.Load(m.withFiles(o, files))
}

func (m *mapFlags) withFiles(o cellmap.Options, files []cellmap.File) cellmap.Options {
	o.Files, o.PerFile = nil, nil
	for _, f := range files {
		for _, change := range m.changes {
			change(&f)
		}
		inherited := f.Columns
		f.Columns = map[string]string{}
		maps.Copy(f.Columns, inherited)
		maps.Copy(f.Columns, m.columns)
		if len(m.sheets) > 0 {
			f.Sheets = m.sheets
		}
		o.PerFile = append(o.PerFile, f)
	}
	m.flags.Visit(func(given *flag.Flag) {
		if given.Name == "strict" {
			o.Strict = m.strict
		}
	})
	return o
}

// settingsFor returns path with the settings that the configuration has for it. A workbook may have several, for
// different sheets.
func settingsFor(o cellmap.Options, path string) []cellmap.File {
	own, _ := partition(o, path)
	if len(own) > 0 {
		return own
	}
	return []cellmap.File{o.File(path)}
}

// partition tells the entries of a map that are the file at path from the others.
func partition(o cellmap.Options, path string) (own, others []cellmap.File) {
	want, err := os.Stat(path)
	if err != nil {
		return nil, nil // loading reports it
	}
	files, _ := o.Expand() // a pattern that matches nothing is no fault of this file
	for _, f := range files {
		if info, err := os.Stat(f.Path); err == nil && os.SameFile(info, want) {
			f.Path = path
			own = append(own, f)
		} else {
			others = append(others, f)
		}
	}
	return own, others
}
