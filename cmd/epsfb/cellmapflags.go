package main

import (
	"errors"
	"fmt"
	"maps"
	"strconv"
	"strings"

	"epsfb/cellmap"
	"epsfb/internal/config"
	"epsfb/internal/radio"
	"epsfb/internal/sheet"
)

// mapFlags say how a cell map is read: as a configuration file has it, with what the flags change.
type mapFlags struct {
	config  string
	columns map[string]string
	sheets  []string
	changes []func(*cellmap.Options)
}

func newMapFlags(flags *flagSet, configUsage string) *mapFlags {
	m := &mapFlags{columns: map[string]string{}}
	flags.StringVar(&m.config, "config", "", configUsage)
	flags.Func("base", "the `base` of ids without 0x: decimal or hex (default decimal)", func(s string) error {
		hex, err := cellmap.ParseBase(s)
		m.changes = append(m.changes, func(o *cellmap.Options) { o.Hex = hex })
		return err
	})
	flags.Func("gnb-id-length", "the `bits` in a gNB id, for rows that do not give them", func(s string) error {
		bits, err := strconv.Atoi(s)
		if err != nil || bits < radio.MinGNBIDLength || bits > radio.MaxGNBIDLength {
			return fmt.Errorf("a gNB id has %d to %d bits", radio.MinGNBIDLength, radio.MaxGNBIDLength)
		}
		m.changes = append(m.changes, func(o *cellmap.Options) { o.GNBIDLength = bits })
		return nil
	})
	flags.Func("encoding", "the `name` of the encoding: utf-8, gbk, gb18030 or windows-1252 (default detected)", func(s string) error {
		name, err := sheet.ParseEncoding(s)
		m.changes = append(m.changes, func(o *cellmap.Options) { o.Encoding = name })
		return err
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

// options reads files, or those of the configuration if there are none.
func (m *mapFlags) options(files ...string) (cellmap.Options, error) {
	var o cellmap.Options
	if m.config != "" {
		cfg, err := config.Load(m.config)
		if err != nil {
			return o, err
		}
		o = cfg.CellMap.Options()
	}
	for _, change := range m.changes {
		change(&o)
	}
	if o.Columns == nil {
		o.Columns = map[string]string{}
	}
	maps.Copy(o.Columns, m.columns)
	if len(m.sheets) > 0 {
		o.Sheets = m.sheets
	}
	if len(files) > 0 {
		o.Files = files
	}
	return o, nil
}

func (m *mapFlags) load(files ...string) (*cellmap.Map, error) {
	o, err := m.options(files...)
	if err != nil {
		return nil, err
	}
	return cellmap.Load(o)
}
