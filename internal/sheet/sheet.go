// Package sheet reads rows of text from a file as a spreadsheet or a script saved it:
// delimited text in the usual encodings or an xlsx workbook, gzipped or not.
package sheet

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
)

// Size limits.
const (
	maxFileBytes     = 8 << 30 // on disk, and after gunzip
	maxWorkbookBytes = 1 << 30 // unzipped; a workbook is read in memory
	maxLineBytes     = 256 << 10

	// Real tables shrink some 5 to 30 times. Past the allowance, more than maxExpansion is a bomb.
	maxExpansion       = 250
	expansionAllowance = 16 << 20

	// HeadLines is how far down a header is sought.
	HeadLines = 1000
)

// Options says how to read a file.
type Options struct {
	Encoding string                    // from ParseEncoding, for text without a byte-order mark; "" detects it
	Sheets   []string                  // the sheets of a workbook; none means every visible one
	Score    func(fields []string) int // how much a row looks like the header, which tells the delimiter
	Warn     func(text string)
}

// Record is one row.
type Record struct {
	Line    int      // where it begins, from 1
	Fields  []string // valid until the next record is read
	Unended bool     // nothing shows that the last field is whole: the file stops right after it
}

// Sheet is a text file or one sheet of a workbook.
type Sheet interface {
	// Name is "" for a text file.
	Name() string
	// Next returns io.EOF after the last record.
	Next() (Record, error)
	// Format describes the encoding, as far as the sheet has been read.
	Format() string
}

// Error is a fault in a file.
type Error struct {
	Line        int // 0 for the whole file
	Cause, Cure string
}

func (e *Error) Error() string { return e.Cause + "; " + e.Cure }

// Read calls visit for each sheet of the file, whose kind it tells by content and not by name.
func Read(path string, o Options, visit func(Sheet) error) error {
	f, err := os.Open(path)
	if err != nil {
		return withoutPath(err)
	}
	defer f.Close()
	info, err := f.Stat()
	if err != nil {
		return withoutPath(err)
	}
	if info.Size() > maxFileBytes {
		return tooLarge(maxFileBytes)
	}
	packed := &meter{from: f}
	in := bufio.NewReader(packed)
	gzipped := startsWith(in, "\x1f\x8b")
	if gzipped {
		unzip, err := gzip.NewReader(in)
		if err != nil {
			return damaged("gzip", err)
		}
		in = bufio.NewReader(&meter{from: unzip, packed: packed})
	}
	switch {
	case startsWith(in, "PK\x03\x04"):
		if info.Size() > maxWorkbookBytes {
			return tooLarge(maxWorkbookBytes)
		}
		return readWorkbook(in, o, visit)
	case startsWith(in, "\xd0\xcf\x11\xe0"):
		return &Error{Cause: "this is an old .xls workbook, or one with a password", Cure: "save it as .xlsx without a password, or as CSV"}
	}
	t, err := newText(in, o, gzipped)
	if err != nil {
		return err
	}
	return visit(t)
}

func startsWith(in *bufio.Reader, magic string) bool {
	head, _ := in.Peek(len(magic)) // an error comes again with the next read
	return bytes.Equal(head, []byte(magic))
}

// meter enforces the size limits on a stream, whose size may not be known beforehand.
type meter struct {
	from   io.Reader
	packed *meter // what from decompresses, if it does
	read   int64
}

func (m *meter) Read(p []byte) (int, error) {
	n, err := m.from.Read(p)
	m.read += int64(n)
	switch {
	case m.read > maxFileBytes:
		return 0, tooLarge(maxFileBytes)
	case m.packed != nil && isBomb(m.packed.read, m.read):
		return 0, errBomb
	case err == nil || errors.Is(err, io.EOF):
		return n, err
	case m.packed != nil:
		return n, damaged("gzip", err)
	}
	return n, withoutPath(err)
}

func isBomb(packed, unpacked int64) bool {
	return unpacked > expansionAllowance && unpacked/maxExpansion > packed
}

var errBomb = &Error{
	Cause: fmt.Sprintf("the file unpacks to more than %d times its size, which is past the limit", maxExpansion),
	Cure:  "if it really is a cell map, supply it as plain CSV",
}

func tooLarge(limit int64) *Error {
	return &Error{Cause: fmt.Sprintf("the file is past the size limit of %d GiB", limit>>30), Cure: "leave out the columns that are not needed, or split it"}
}

func damaged(format string, err error) *Error {
	return &Error{Cause: fmt.Sprintf("the %s file is cut short or damaged (%v)", format, err), Cure: "save or copy it again"}
}

// withoutPath spares the caller, who names the file, from naming it twice.
func withoutPath(err error) error {
	if e, ok := errors.AsType[*fs.PathError](err); ok {
		return e.Err
	}
	return err
}
