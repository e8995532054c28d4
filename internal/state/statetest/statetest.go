// Package statetest gives tests a journal, and what the next process would find in it.
package statetest

import (
	"os"
	"path/filepath"
	"testing"

	"epsfb/internal/state"
)

// Journal is a journal that is on.
type Journal struct {
	*state.Journal
	// Path is its file.
	Path string
}

// New returns an empty journal, which is closed when the test ends.
func New(t testing.TB) Journal { return Open(t, nil, state.Options{}) }

// Open returns the journal that a file with these contents holds.
func Open(t testing.TB, contents []byte, opts state.Options) Journal {
	t.Helper()
	j := Journal{state.New(opts), filepath.Join(t.TempDir(), "journal")}
	file, err := os.OpenFile(j.Path, os.O_RDWR|os.O_CREATE, 0o600)
	if err == nil {
		_, err = file.Write(contents)
	}
	if err == nil {
		err = j.Open(file)
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(j.Close)
	return j
}

// Contents turns the journal off, as kill -9 does, and returns its file.
func (j Journal) Contents(t testing.TB) []byte {
	t.Helper()
	j.Close()
	contents, err := os.ReadFile(j.Path)
	if err != nil {
		t.Fatal(err)
	}
	return contents
}

// Next turns the journal off and returns it as the next process finds it. Call it before closing the journal's users
// for a crash, and after Detach for a handover.
func (j Journal) Next(t testing.TB) Journal {
	t.Helper()
	return Open(t, j.Contents(t), state.Options{})
}
