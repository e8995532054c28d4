package main

import (
	"os"
	"regexp"
	"strings"
	"testing"
)

func TestTheManualsWorkedExampleRunsAsPrinted(t *testing.T) {
	manual, err := os.ReadFile("../../docs/cell-maps.md")
	if err != nil {
		t.Fatal(err)
	}
	blocks := regexp.MustCompile("(?s)```\\w+\n(.*?)```").FindAllStringSubmatch(string(manual), 3)
	t.Chdir(t.TempDir())
	for i, name := range []string{"plan.csv", "places.csv"} {
		if err := os.WriteFile(name, []byte(blocks[i][1]), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	steps := strings.Split(blocks[2][1], "$ epsfb ")[1:]
	if len(steps) == 0 {
		t.Fatal("the example has no command")
	}
	for _, step := range steps {
		command, want, _ := strings.Cut(step, "\n")
		if got := typed(command); got.stdout != want || got.stderr != "" {
			t.Errorf("%s printed\n%s%s", command, got.stdout, got.stderr)
		}
	}
}
