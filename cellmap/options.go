package cellmap

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"epsfb/cellmap/internal/cellfile"
)

// Options says which files make the map and how to read them. Only Files, or PerFile, is needed.
type Options struct {
	Files       []string          // paths, or patterns such as sheets/*.xlsx
	Hex         bool              // identifiers without 0x are hexadecimal
	GNBIDLength int               // in bits, for rows that do not give it
	Columns     map[string]string // a header in the files, and the column that it means
	Encoding    string            // utf-8, gbk, gb18030 or windows-1252; detected if empty
	Sheets      []string          // of a workbook; all that are visible if empty
	Default     Area              // for cells that match nothing

	MaxShrink float64       // the share of a file's rows that a reload may lose; 0 means half
	Settle    time.Duration // how long changed files must rest before Watch reads them; 0 means 2 s

	PLMN    string // such as 46001, or 46001/46011, for rows that do not give it
	RAT     string // NR or LTE, for rows that do not tell it
	Places  string // the path of a table of place,area_code,region_code, for rows that have no codes
	PerFile []File // more files, each with settings of its own
	Strict  bool   // a warning refuses the map
}

// File is a path or a pattern, and how to read it. The fields are those of Options, from which it inherits nothing.
type File struct {
	Path        string
	Hex         bool
	GNBIDLength int
	Columns     map[string]string
	Encoding    string
	Sheets      []string
	PLMN        string
	RAT         string
	Places      string
}

// File returns path with the settings that o has for Files.
func (o Options) File(path string) File {
	return File{path, o.Hex, o.GNBIDLength, o.Columns, o.Encoding, o.Sheets, o.PLMN, o.RAT, o.Places}
}

// entries returns PerFile first, so that its patterns take a file before those of Files do.
func (o Options) entries() []File {
	entries := slices.Clone(o.PerFile)
	for _, path := range o.Files {
		entries = append(entries, o.File(path))
	}
	return entries
}

// Expand returns the files that make the map now, each with its settings. A pattern leaves out a file that is named by
// its own path, that an earlier pattern has taken, or that is a table of places. If a pattern matches no file, Expand
// returns an error along with the others.
func (o Options) Expand() ([]File, error) {
	entries := o.entries()
	if len(entries) == 0 {
		return nil, errors.New("no cell map file is named")
	}
	taken := map[string]bool{}
	for _, e := range entries {
		taken[cellfile.Absolute(e.Path)] = true
		taken[cellfile.Absolute(e.Places)] = true
	}
	var files []File
	var errs []error
	for _, e := range entries {
		if !isPattern(e.Path) {
			files = append(files, e)
			continue
		}
		paths, err := glob(e.Path)
		errs = append(errs, err)
		for _, e.Path = range paths {
			if absolute := cellfile.Absolute(e.Path); !taken[absolute] {
				files, taken[absolute] = append(files, e), true
			}
		}
	}
	if err := errors.Join(errs...); err != nil || len(files) > 0 {
		return files, err
	}
	return nil, fmt.Errorf("%s: only the table of places matches this pattern", entries[0].Path)
}

// isPattern lets a file be called cells[1].csv.
func isPattern(path string) bool {
	if !strings.ContainsAny(path, "*?[") {
		return false
	}
	_, err := os.Lstat(path)
	return err != nil
}

// glob leaves out folders, hidden files and the lock files of office programs.
func glob(pattern string) ([]string, error) {
	paths, err := filepath.Glob(pattern)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", pattern, err)
	}
	paths = slices.DeleteFunc(paths, func(path string) bool {
		if name := filepath.Base(path); strings.HasPrefix(name, ".") || strings.HasPrefix(name, "~$") {
			return true
		}
		info, err := os.Stat(path)
		return err == nil && info.IsDir()
	})
	if len(paths) == 0 {
		return nil, fmt.Errorf("%s: no such file, and none matches it as a pattern", pattern)
	}
	return paths, nil
}

// Matches reports whether path is the file's own, or fits its pattern.
func (f File) Matches(path string) bool {
	own, path := cellfile.Absolute(f.Path), cellfile.Absolute(path)
	fits, _ := filepath.Match(own, path) // loading reports a bad pattern
	return fits || own == path
}

// paths returns all that a load would read now.
func (o Options) paths() []string {
	files, _ := o.Expand() // loading reports the error
	var paths []string
	for _, f := range files {
		paths = append(paths, f.Path)
		if f.Places != "" && !slices.Contains(paths, f.Places) {
			paths = append(paths, f.Places)
		}
	}
	return paths
}

func (o Options) checkDefault() error {
	if o.Default == (Area{}) {
		return nil
	}
	for _, code := range []string{o.Default.Code, o.Default.Region} {
		if err := cellfile.CheckCode(code); err != nil {
			return fmt.Errorf("default area: %q %w", code, err)
		}
	}
	return nil
}

// fingerprint is equal for options that read the same files in the same way.
func (o Options) fingerprint() string {
	var b strings.Builder
	for _, f := range o.entries() {
		if f.Places != "" {
			f.Places = cellfile.Absolute(f.Places)
		}
		fmt.Fprintf(&b, "%q %t %d %q %q %q %q %q %q\n",
			cellfile.Absolute(f.Path), f.Hex, f.GNBIDLength, f.Columns, f.Encoding, f.Sheets, f.PLMN, f.RAT, f.Places)
	}
	return b.String()
}
