package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

const (
	released = `
type Report struct{ Cell int }
func (Report) Known() bool { return true }
type Kind int
const Refused Kind = 1
type Handler interface{ Hear(Report) }
func Listen(port int) {}
`
	// The same API, with two types in an internal package.
	facade = `
import "m/internal/policy"
type Report = policy.Report
type Kind = policy.Kind
const Refused = policy.Refused
type Handler interface{ Hear(Report) }
func Listen(port int) {}
`
	moved = `
type Report struct{ Cell int }
func (Report) Known() bool { return true }
type Kind int
const Refused Kind = 1
type Extra int
`
)

func tree(t *testing.T, public, internal string) string {
	t.Helper()
	dir := t.TempDir()
	for name, text := range map[string]string{
		"go.mod": "module m\ngo 1.26\n", "rx/rx.go": "package rx\n" + public, "internal/policy/policy.go": "package policy\n" + internal,
	} {
		path := filepath.Join(dir, name)
		if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return dir
}

func TestMoveBehindAnAliasPassesAndEveryBreakIsNamed(t *testing.T) {
	for name, test := range map[string]struct{ old, new, want string }{
		"only moved":            {},
		"a new field":           {"Cell int", "Cell, Area int", ""},
		"a lost function":       {"func Listen(port int) {}", "", "rx.Listen: removed"},
		"another parameter":     {"port int", "port string", "rx.Listen: changed"},
		"a lost field":          {"Cell int", "Place int", "Report.Cell: removed"},
		"a field's type":        {"Cell int", "Cell string", "Report.Cell: changed"},
		"a lost method":         {"Known()", "Located()", "Report.Known: removed"},
		"no longer comparable":  {"Cell int", "Cell int; Raw []byte", "old is comparable, new is not"},
		"a constant's value":    {"Kind = 1", "Kind = 2", "rx.Refused: value changed"},
		"a wider interface":     {"Hear(Report)", "Hear(Report); End()", "Handler.End: added"},
		"a type with no name":   {"Cell int", "Cell int; More *Extra", "shows policy.Extra, which has no exported name"},
		"an alias that is gone": {"type Kind = policy.Kind", "", "rx.Kind: removed"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			edit := func(source string) string { return strings.Replace(source, test.old, test.new, 1) }
			faults, err := check(tree(t, released, ""), tree(t, edit(facade), edit(moved)), []string{"rx"})
			if err != nil {
				t.Fatal(err)
			}
			got := strings.Join(faults, "\n")
			if !strings.Contains(got, test.want) || (got == "") != (test.want == "") {
				t.Errorf("found %q, want %q", got, test.want)
			}
		})
	}
}

func TestPackageThatDoesNotCompileIsAnError(t *testing.T) {
	if _, err := check(tree(t, released, ""), tree(t, "var X Missing", ""), []string{"rx"}); err == nil {
		t.Error("no error")
	}
}
