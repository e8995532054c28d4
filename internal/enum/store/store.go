// Package store keeps the ENUM server's profiles, and the changes that peers still need, in one bbolt file.
//
// Format 1 has these buckets:
//
//	meta       format, operator and serial, as text; confirmed, as JSON, which may be absent
//	profiles   for each operator, a Profile as JSON
//	tables     for each operator, a bucket with the chunks of its numbers.Table
//	changes    each Change as JSON, under its sequence number in 8 bytes, big-endian
package store

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime/debug"
	"strconv"
	"time"

	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"epsfb/internal/enum/numbers"
)

// FileName is the store's name in the data folder.
const FileName = "enum.db"

const (
	format = "1"
	// lockWait covers a restart in which the old process has not quite ended.
	lockWait = time.Second
)

var (
	metaBucket, profilesBucket  = []byte("meta"), []byte("profiles")
	tablesBucket, changesBucket = []byte("tables"), []byte("changes")

	formatKey, operatorKey, serialKey = []byte("format"), []byte("operator"), []byte("serial")
	confirmedKey                      = []byte("confirmed")
)

// ErrInUse means that a server has the store open.
var ErrInUse = errors.New("another epsfb-enum is using it")

// Version names the state of a profile after a change. The ID is random, so that a server that was restored from a
// backup cannot give one Version two meanings. The zero Version is that of a profile that has never been changed.
type Version struct {
	Sequence uint64 `json:"sequence"`
	ID       string `json:"id"`
}

// Membership is how this server stands with a peer.
type Membership string

// The values of Membership.
const (
	NotEnrolled Membership = ""
	Enrolling   Membership = "enrolling" // the peer has yet to agree
	Enrolled    Membership = "enrolled"
	Leaving     Membership = "leaving" // the peer has yet to be told
	Left        Membership = "left"
)

// Profile is what is stored of one operator.
type Profile struct {
	Version    Version        `json:"version"`
	Membership Membership     `json:"membership,omitempty"`
	Prefixes   []string       `json:"prefixes,omitempty"` // by which a peer's Table was filtered
	Table      *numbers.Table `json:"-"`
}

// Contents is all that is served from.
type Contents struct {
	Serial    uint32
	Profiles  map[string]Profile
	Confirmed Confirmed
}

// Confirmed is, for each peer, the sequence number of the last of this server's changes that it was known to have.
type Confirmed map[string]uint64

// Store is an open store. It is safe for concurrent use.
type Store struct{ db *bbolt.DB }

// Open reads the store of operator in dir, and makes both if need be.
func Open(dir, operator string) (*Store, Contents, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, Contents{}, fmt.Errorf("data_dir: %w", err)
	}
	return open(dir, operator, false)
}

// Read returns the contents and changes nothing. Without a store, its error is fs.ErrNotExist.
func Read(dir, operator string) (Contents, error) {
	s, contents, err := open(dir, operator, true)
	if err != nil {
		return contents, err
	}
	return contents, s.Close()
}

func open(dir, operator string, readOnly bool) (_ *Store, contents Contents, err error) {
	path, s := filepath.Join(dir, FileName), new(Store)
	// bbolt reads a damaged page with a panic, and one past the end of a cut file with a fault.
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = damaged(fmt.Errorf("%v", cause))
		}
		if err == nil {
			return
		}
		err = fmt.Errorf("%s: %w", path, err)
		if s.db != nil {
			s.db.Close()
		}
	}()
	s.db, err = bbolt.Open(path, 0o600, &bbolt.Options{Timeout: lockWait, ReadOnly: readOnly, FreelistType: bbolt.FreelistMapType})
	if failure, ok := errors.AsType[*os.PathError](err); ok {
		return nil, contents, failure.Err
	}
	switch {
	case errors.Is(err, bolterrors.ErrTimeout):
		return nil, contents, ErrInUse
	case err != nil:
		return nil, contents, damaged(err)
	case !readOnly:
		if err := s.initialise(operator); err != nil {
			return nil, contents, err
		}
	}
	readAhead(path)
	err = s.db.View(func(tx *bbolt.Tx) error {
		defer releasePages(tx)
		contents, err = load(tx, operator)
		return err
	})
	return s, contents, err
}

// readAhead brings the file into the page cache in long reads. bbolt turns read-ahead off for its mapping, so after a
// reboot the load would wait for the disk once for every page.
func readAhead(path string) {
	if f, err := os.Open(path); err == nil {
		defer f.Close()
		_, _ = io.Copy(io.Discard, f) // the load meets any error again
	}
}

func damaged(cause error) error {
	return fmt.Errorf("the store is damaged (%w); restore a copy, or move the file away and import the records again", cause)
}

func isEmpty(tx *bbolt.Tx) bool {
	first, _ := tx.Cursor().First()
	return first == nil
}

// initialise writes to a new file only, so that a store of a later format is left as it is.
func (s *Store) initialise(operator string) error {
	tx, err := s.db.Begin(true)
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }() // fails only after the commit
	if !isEmpty(tx) {
		return nil
	}
	for _, name := range [][]byte{metaBucket, profilesBucket, tablesBucket, changesBucket} {
		if _, err := tx.CreateBucket(name); err != nil {
			return err
		}
	}
	meta := tx.Bucket(metaBucket)
	if err := errors.Join(meta.Put(formatKey, []byte(format)), meta.Put(operatorKey, []byte(operator)), meta.Put(serialKey, []byte("0"))); err != nil {
		return err
	}
	if err := tx.Commit(); err != nil {
		return err
	}
	// The file's name must outlast a power cut too.
	dir, err := os.Open(filepath.Dir(s.db.Path()))
	if err != nil {
		return err
	}
	defer dir.Close()
	return dir.Sync()
}

func load(tx *bbolt.Tx, operator string) (Contents, error) {
	contents := Contents{Profiles: map[string]Profile{}}
	meta := tx.Bucket(metaBucket)
	switch {
	case isEmpty(tx):
		return contents, nil
	case meta == nil:
		return contents, errors.New("this is not a store of epsfb-enum")
	case string(meta.Get(formatKey)) != format:
		return contents, fmt.Errorf("the store has format %q and this release reads format %s; use the release that wrote it", meta.Get(formatKey), format)
	case string(meta.Get(operatorKey)) != operator:
		return contents, fmt.Errorf("the store is that of the operator %q, not %q; correct operator or data_dir", meta.Get(operatorKey), operator)
	}
	serial, err := strconv.ParseUint(string(meta.Get(serialKey)), 10, 32)
	if err != nil {
		return contents, damaged(err)
	}
	contents.Serial = uint32(serial)
	if text := meta.Get(confirmedKey); text != nil {
		if err := json.Unmarshal(text, &contents.Confirmed); err != nil {
			return contents, damaged(err)
		}
	}
	err = tx.Bucket(profilesBucket).ForEach(func(owner, text []byte) error {
		var p Profile
		var table numbers.Builder
		err := errors.Join(json.Unmarshal(text, &p),
			tx.Bucket(tablesBucket).Bucket(owner).ForEach(func(_, chunk []byte) error { return table.AddStored(chunk) }))
		if err != nil {
			return damaged(err)
		}
		p.Table = table.Table()
		contents.Profiles[string(owner)] = p
		return nil
	})
	return contents, err
}

// Close waits for the work in progress.
func (s *Store) Close() error { return s.db.Close() }
