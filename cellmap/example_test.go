package cellmap_test

import (
	"fmt"
	"log"

	"epsfb/cellmap"
)

func ExampleLoad() {
	m, err := cellmap.Load(cellmap.Options{Files: []string{"../configs/cells.csv"}, Strict: true})
	if err != nil {
		log.Fatal(err)
	}
	plmn, err := cellmap.NewPLMN(460, 1, 2)
	if err != nil {
		log.Fatal(err)
	}
	area, match := m.Lookup(cellmap.Location{RAT: cellmap.NR, TAI: cellmap.TAI{PLMN: plmn, TAC: 0xDE0400}})
	fmt.Println(area.Code, area.Region, match)
	// Output: 025 000 tac
}

func ExampleMap_ParseCell() {
	m, err := cellmap.Load(cellmap.Options{Files: []string{"../configs/cells.csv"}})
	if err != nil {
		log.Fatal(err)
	}
	cell, err := m.ParseCell("460-01-367012-31")
	if err != nil {
		log.Fatal(err)
	}
	area, match := m.Lookup(cell)
	fmt.Println(cell.RAT, cell, area.Code, area.Region, match)
	// Output: LTE 46001D80A599A41F 025 251 cell
}
