package store

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"go.etcd.io/bbolt"

	"epsfb/internal/enum/numbers"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// format1 returns a folder with a store of format 1, after edit. The file is never made again: every release must read it.
func format1(t *testing.T, edit func([]byte) []byte) string {
	t.Helper()
	packed, err := os.ReadFile("testdata/format1.db.gz")
	must(t, err)
	unzip, err := gzip.NewReader(bytes.NewReader(packed))
	must(t, err)
	data, err := io.ReadAll(unzip)
	must(t, err)
	dir := t.TempDir()
	must(t, os.WriteFile(filepath.Join(dir, FileName), edit(data), 0o600))
	return dir
}

func describe(entries []numbers.Entry) string {
	var lines []string
	for _, e := range entries {
		lines = append(lines, fmt.Sprint(e.Key, slices.Collect(e.Set.Records()), e.Set == numbers.NoRecord, e.Claim > 0))
	}
	return strings.Join(lines, "\n")
}

func TestStoreOfFormat1OpensWhole(t *testing.T) {
	s, contents, err := Open(format1(t, bytes.Clone), "a")
	must(t, err)
	defer s.Close()
	const own = `+86139* [{100 10 E2U+sip sip:{number}@cm.example.org;user=phone}] false true
+8613900001111 [{100 10 E2U+sip sip:{number}@upas.example.org;user=phone} {100 20 E2U+pstn:tel tel:{number};npdi;rn=+861301}] false true
+8613900002222 [] true true
+86251014454* [{100 10 E2U+sip sip:{number}@transit.example.org}] false true
+86251014454250110 [{100 10 E2U+sip sip:{number}@upas.example.org}] false true
+862510144542501191234567 [{100 10 E2U+sip sip:waiting@example.org}] false true`
	a, b := contents.Profiles["a"], contents.Profiles["b"]
	if got := describe(slices.Collect(a.Table.All())); got != own || a.Version.Sequence != 2 || contents.Serial == 0 {
		t.Errorf("version %v, serial %d, entries\n%s", a.Version, contents.Serial, got)
	}
	if got := describe(slices.Collect(b.Table.All())); got != "+44* [{100 10 E2U+sip sip:{number}@b.example.org}] false true" ||
		b.Membership != Enrolled || !slices.Equal(b.Prefixes, []string{"+44"}) {
		t.Errorf("the peer is %+v with\n%s", b, got)
	}
	waiting, err := s.ChangeAfter(Version{1, "ZAAMHT473ZHRDZWG4IHNCM3D5R"})
	must(t, err)
	if waiting == nil || waiting.Kind != Add || waiting.Version != a.Version || !strings.HasSuffix(own, describe(waiting.Entries)) {
		t.Errorf("the change that waits for the peer is %+v", waiting)
	}
	if other, _ := s.ChangeAfter(Version{1, "of another history"}); other != nil {
		t.Errorf("a change follows a version that the profile never had: %+v", other)
	}
}

func TestStoreThatCannotBeTrustedIsRefusedAndLeftAsItIs(t *testing.T) {
	later := format1(t, bytes.Clone)
	db, err := bbolt.Open(filepath.Join(later, FileName), 0o600, nil)
	must(t, err)
	must(t, errors.Join(db.Update(func(tx *bbolt.Tx) error { return tx.Bucket(metaBucket).Put(formatKey, []byte("2")) }), db.Close()))
	for name, c := range map[string]struct{ dir, operator, want string }{
		"a later format":   {later, "a", `format "2"`},
		"another operator": {format1(t, bytes.Clone), "b", `the operator "a", not "b"`},
		"a changed byte":   {format1(t, func(b []byte) []byte { return bytes.ReplaceAll(b, []byte("upas"), []byte("upaz")) }), "a", "checksum"},
		"cut short":        {format1(t, func(b []byte) []byte { return b[:3*4096] }), "a", "damaged"},
		"zeroed pages":     {format1(t, func(b []byte) []byte { clear(b[2*4096:]); return b }), "a", "damaged"},
		"not a database":   {format1(t, func([]byte) []byte { return bytes.Repeat([]byte("text\n"), 4000) }), "a", "damaged"},
	} {
		before, _ := os.ReadFile(filepath.Join(c.dir, FileName))
		_, _, err := Open(c.dir, c.operator)
		if after, _ := os.ReadFile(filepath.Join(c.dir, FileName)); err == nil || !strings.Contains(err.Error(), c.want) || !bytes.Equal(before, after) {
			t.Errorf("%s: got %v, want %q and the file unchanged", name, err, c.want)
		}
	}
}

func TestSecondServerCannotOpenTheStore(t *testing.T) {
	dir := t.TempDir()
	s, _, err := Open(dir, "a")
	must(t, err)
	defer s.Close()
	if _, _, err := Open(dir, "a"); !errors.Is(err, ErrInUse) {
		t.Errorf("got %v", err)
	}
}
