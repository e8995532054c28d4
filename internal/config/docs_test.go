package config

import (
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
)

func TestTheManualListsEveryKeyAndNoOther(t *testing.T) {
	manual, err := os.ReadFile("../../docs/configuration.md")
	if err != nil {
		t.Fatal(err)
	}
	known, listed := allKeys(), map[string]bool{}
	for _, row := range regexp.MustCompile("(?m)^\\| `[^|]*").FindAllString(string(manual), -1) {
		for _, quoted := range regexp.MustCompile("`[^`]+`").FindAllString(row, -1) {
			key := strings.Trim(quoted, "`")
			if !slices.Contains(known, key) {
				t.Errorf("docs/configuration.md lists %s, which is not a key", key)
			}
			// A key's row also stands for the sections that hold it.
			for i, r := range key + "." {
				if r == '.' || r == '[' {
					listed[key[:i]] = true
				}
			}
		}
	}
	for _, key := range known {
		if !listed[key] {
			t.Errorf("docs/configuration.md has no row for %s", key)
		}
	}
}
