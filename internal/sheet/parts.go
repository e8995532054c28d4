package sheet

import (
	"archive/zip"
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"path"
	"strings"

	"github.com/xuri/excelize/v2"
)

// parts looks into a workbook for what excelize's row stream keeps quiet about: damage, which would
// pass for the end of a sheet, and merged cells and formulas without a result, which would pass for empty cells.
type parts struct {
	files  map[string]*zip.File
	sheets map[string]string // the part of each sheet name
}

func openParts(data []byte) (*parts, error) {
	if len(data) > maxWorkbookBytes {
		return nil, tooLarge(maxWorkbookBytes)
	}
	archive, err := zip.NewReader(bytes.NewReader(data), int64(len(data)))
	if err != nil {
		return nil, damaged("xlsx", err)
	}
	p := &parts{files: map[string]*zip.File{}, sheets: map[string]string{}}
	var size uint64 // archive/zip refuses to unpack more than a file declares
	for _, f := range archive.File {
		if size += min(f.UncompressedSize64, maxWorkbookBytes+1); size > maxWorkbookBytes {
			return nil, tooLarge(maxWorkbookBytes)
		}
		p.files[partName(f.Name)] = f
	}
	if isBomb(int64(len(data)), int64(size)) {
		return nil, errBomb
	}
	if p.files["xl/workbook.xml"] == nil {
		return nil, &Error{Cause: "this zip archive is not an xlsx workbook", Cure: "unpack it, or save the table as .xlsx or CSV"}
	}
	for name := range p.files {
		if err := p.read(name, verifyChecksum); err != nil {
			return nil, damaged("xlsx", err)
		}
	}
	if err := p.findSheets(); err != nil {
		return nil, damaged("xlsx", err)
	}
	return p, nil
}

func partName(s string) string { return strings.ToLower(strings.ReplaceAll(s, `\`, "/")) }

func verifyChecksum(r io.Reader) error {
	_, err := io.Copy(io.Discard, r)
	return err
}

func (p *parts) read(name string, use func(io.Reader) error) error {
	f := p.files[name]
	if f == nil {
		return fmt.Errorf("part %q is missing", name)
	}
	r, err := f.Open()
	if err != nil {
		return err
	}
	defer r.Close()
	return use(r)
}

func (p *parts) findSheets() error {
	var book struct {
		Sheets []struct {
			Name string `xml:"name,attr"`
			ID   string `xml:"id,attr"`
		} `xml:"sheets>sheet"`
		Relationships []struct {
			ID     string `xml:"Id,attr"`
			Target string `xml:"Target,attr"`
		} `xml:"Relationship"`
	}
	for _, name := range []string{"xl/workbook.xml", "xl/_rels/workbook.xml.rels"} {
		if err := p.read(name, func(r io.Reader) error { return xml.NewDecoder(r).Decode(&book) }); err != nil {
			return err
		}
	}
	targets := map[string]string{}
	for _, r := range book.Relationships {
		target, absolute := strings.CutPrefix(partName(r.Target), "/")
		if !absolute {
			target = path.Join("xl", target)
		}
		targets[r.ID] = target
	}
	for _, s := range book.Sheets {
		p.sheets[s.Name] = targets[s.ID]
	}
	return nil
}

type position struct{ row, column int }

type merge struct {
	column, lastRow int
	value           string
}

type survey struct {
	merges       map[int][]merge // those that span rows, by first row
	uncalculated map[position]string
}

func (p *parts) survey(sheet string) (survey, error) {
	s := survey{merges: map[int][]merge{}, uncalculated: map[position]string{}}
	return s, p.read(p.sheets[sheet], s.scan)
}

func (s survey) scan(r io.Reader) error {
	var cell struct {
		ref, kind, formula         string
		hasFormula, hasTag, filled bool
	}
	inside := ""
	for decoder := xml.NewDecoder(r); ; {
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		switch t := token.(type) {
		case xml.StartElement:
			switch inside = t.Name.Local; inside {
			case "c":
				cell.ref, cell.kind, cell.formula = attribute(t, "r"), attribute(t, "t"), ""
				cell.hasFormula, cell.hasTag, cell.filled = false, false, false
			case "f":
				cell.hasFormula = true
			case "v":
				cell.hasTag = true
			case "mergeCell":
				s.addMerge(attribute(t, "ref"))
			}
		case xml.CharData:
			if inside == "f" {
				cell.formula += string(t)
			}
			cell.filled = cell.filled || inside == "v" || inside == "t"
		case xml.EndElement:
			inside = ""
			emptyText := cell.hasTag && cell.kind == "str"
			if t.Name.Local == "c" && cell.hasFormula && !cell.filled && !emptyText {
				column, row, err := excelize.CellNameToCoordinates(cell.ref)
				if err != nil {
					return err
				}
				s.uncalculated[position{row, column}] = cell.formula
			}
		}
	}
}

func (s survey) addMerge(ref string) {
	from, to, _ := strings.Cut(ref, ":")
	column, firstRow, errFrom := excelize.CellNameToCoordinates(from)
	_, lastRow, errTo := excelize.CellNameToCoordinates(to)
	if errFrom == nil && errTo == nil && lastRow > firstRow {
		s.merges[firstRow] = append(s.merges[firstRow], merge{column: column, lastRow: lastRow})
	}
}

func attribute(e xml.StartElement, name string) string {
	for _, a := range e.Attr {
		if a.Name.Local == name {
			return a.Value
		}
	}
	return ""
}
