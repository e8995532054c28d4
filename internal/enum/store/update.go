package store

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"strconv"

	"go.etcd.io/bbolt"

	"epsfb/internal/enum/numbers"
)

// Kind is the procedure by which a change was made.
type Kind string

// The values of Kind.
const (
	Add    Kind = "add"
	Modify Kind = "modify"
	Cancel Kind = "cancel"
)

// Change takes the server's own profile from one version to the next.
type Change struct {
	Kind              Kind
	Previous, Version Version
	Entries           []numbers.Entry
}

// storedChange has its sets as bytes, since JSON would alter a string that is not UTF-8.
type storedChange struct {
	Kind     Kind          `json:"kind"`
	Previous Version       `json:"previous"`
	Version  Version       `json:"version"`
	Entries  []storedEntry `json:"entries"`
}

type storedEntry struct {
	Key   numbers.Key   `json:"key"`
	Claim numbers.Claim `json:"claim,omitempty"`
	Set   []byte        `json:"set,omitempty"`
}

// Update replaces one operator's profile.
type Update struct {
	Owner     string
	Stored    *numbers.Table // what the store has for Owner now
	Profile   Profile
	Serial    uint32
	Confirmed Confirmed

	Change        *Change // kept for the peers, unless it is nil
	ForgetThrough uint64  // the sequence number up to which changes are no longer kept
}

// Save makes all of an update or none of it, and returns once it is on disk.
func (s *Store) Save(u Update) error {
	profile, err := json.Marshal(u.Profile)
	if err != nil {
		return err
	}
	err = s.db.Update(func(tx *bbolt.Tx) error {
		return errors.Join(
			tx.Bucket(metaBucket).Put(serialKey, strconv.AppendUint(nil, uint64(u.Serial), 10)),
			tx.Bucket(profilesBucket).Put([]byte(u.Owner), profile),
			saveConfirmed(tx, u.Confirmed),
			saveTable(tx, u),
			saveChanges(tx.Bucket(changesBucket), u),
		)
	})
	if err != nil {
		return err
	}
	_ = s.db.View(func(tx *bbolt.Tx) error { // fails only if the store has been closed since
		releasePages(tx)
		return nil
	})
	return nil
}

// SaveConfirmed changes nothing else.
func (s *Store) SaveConfirmed(c Confirmed) error {
	return s.db.Update(func(tx *bbolt.Tx) error { return saveConfirmed(tx, c) })
}

func saveConfirmed(tx *bbolt.Tx, c Confirmed) error {
	text, err := json.Marshal(c)
	if err != nil {
		return err
	}
	return tx.Bucket(metaBucket).Put(confirmedKey, text)
}

func saveTable(tx *bbolt.Tx, u Update) error {
	chunks, err := tx.Bucket(tablesBucket).CreateBucketIfNotExists([]byte(u.Owner))
	if err != nil {
		return err
	}
	for name, data := range u.Profile.Table.Diff(u.Stored) {
		if data == "" {
			err = chunks.Delete([]byte(name))
		} else {
			err = chunks.Put([]byte(name), []byte(data))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func sequenceKey(sequence uint64) []byte { return binary.BigEndian.AppendUint64(nil, sequence) }

func saveChanges(changes *bbolt.Bucket, u Update) error {
	if oldest, _ := changes.Cursor().First(); oldest != nil {
		for sequence := binary.BigEndian.Uint64(oldest); sequence <= u.ForgetThrough; sequence++ {
			if err := changes.Delete(sequenceKey(sequence)); err != nil {
				return err
			}
		}
	}
	if u.Change == nil {
		return nil
	}
	stored := storedChange{Kind: u.Change.Kind, Previous: u.Change.Previous, Version: u.Change.Version}
	for _, e := range u.Change.Entries {
		stored.Entries = append(stored.Entries, storedEntry{e.Key, e.Claim, []byte(e.Set)})
	}
	text, err := json.Marshal(stored)
	if err != nil {
		return err
	}
	return changes.Put(sequenceKey(stored.Version.Sequence), text)
}

// ChangeAfter returns the change that follows a version, or nil if it is not kept.
func (s *Store) ChangeAfter(v Version) (*Change, error) {
	var stored storedChange
	err := s.db.View(func(tx *bbolt.Tx) error {
		if text := tx.Bucket(changesBucket).Get(sequenceKey(v.Sequence + 1)); text != nil {
			return json.Unmarshal(text, &stored)
		}
		return nil
	})
	if err != nil || stored.Kind == "" || stored.Previous != v {
		return nil, err
	}
	change := &Change{Kind: stored.Kind, Previous: stored.Previous, Version: stored.Version}
	for _, e := range stored.Entries {
		change.Entries = append(change.Entries, numbers.Entry{Key: e.Key, Claim: e.Claim, Set: numbers.Set(e.Set)})
	}
	return change, nil
}
