package main

import (
	"bytes"
	"encoding/json"
	"os"
	"slices"
	"testing"
)

const (
	checkout      = "../.."
	dashboardFile = checkout + "/configs/grafana/dashboards/epsfb.json"
)

// board is what the tests read of the committed JSON.
type board struct {
	Panels     []panel
	Templating struct {
		List []struct{ Type, Name, Query, AllValue string }
	}
}

type panel struct {
	Type, Title string
	Datasource  struct{ UID string }
	GridPos     struct{ X, Y, W int }
	Targets     []target
}

type target struct {
	RefID, Expr, LegendFormat string
	Instant                   bool
	Datasource                struct{ UID string }
}

func readFile(t *testing.T, path string) []byte {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return data
}

// readBoard leaves out the rows, which are only headings.
func readBoard(t *testing.T) (b board) {
	t.Helper()
	if err := json.Unmarshal(readFile(t, dashboardFile), &b); err != nil {
		t.Fatal(err)
	}
	b.Panels = slices.DeleteFunc(b.Panels, func(p panel) bool { return p.Type == "row" })
	if len(b.Panels) == 0 {
		t.Fatal("the dashboard has no panels")
	}
	return b
}

func TestTheCommittedDashboardIsWhatTheGeneratorWrites(t *testing.T) {
	generated, err := render()
	if err != nil {
		t.Fatal(err)
	}
	if !bytes.Equal(generated, readFile(t, dashboardFile)) {
		t.Error("the JSON is out of date; run: go generate -C tools/dashboard")
	}
}

func TestEveryPanelUsesTheChosenDataSource(t *testing.T) {
	for _, p := range readBoard(t).Panels {
		if len(p.Targets) == 0 {
			t.Errorf("%s has no query", p.Title)
		}
		for _, q := range p.Targets {
			if p.Datasource.UID != "${datasource}" || q.Datasource.UID != "${datasource}" {
				t.Errorf("%s uses %q, and its query %s uses %q", p.Title, p.Datasource.UID, q.RefID, q.Datasource.UID)
			}
		}
	}
}

func TestEveryLineOfPanelsFillsTheGrid(t *testing.T) {
	const columns = 24
	ends := map[int]int{}
	for _, p := range readBoard(t).Panels {
		at := p.GridPos
		if at.X != ends[at.Y] {
			t.Errorf("%s begins at column %d, and its neighbour ends at %d", p.Title, at.X, ends[at.Y])
		}
		ends[at.Y] = at.X + at.W
	}
	for y, end := range ends {
		if end != columns {
			t.Errorf("the panels at y=%d are %d columns wide, not %d", y, end, columns)
		}
	}
}
