// Package unmapped counts, in bounded memory, the cells that the cell map lacks.
package unmapped

import (
	"cmp"
	"container/heap"
	"encoding/csv"
	"fmt"
	"io"
	"slices"
	"strconv"
	"sync"

	"epsfb/internal/radio"
)

// List keeps the cells seen most, by the Space-Saving algorithm: when it is full, a newcomer takes the place
// and the weight of the lightest entry. A cell with more than 1/size of all sightings is never lost.
// It is safe for concurrent use.
type List struct {
	mu      sync.Mutex
	size    int
	entries byWeight
	index   map[key]*entry
}

// key is a cell, or a tracking area that was reported without one.
type key struct {
	tacOnly bool
	rat     radio.RAT
	plmn    radio.PLMN
	id      uint64
}

type entry struct {
	key      key
	location radio.Location
	weight   uint64 // with what it inherited
	seen     uint64 // since it entered
	position int
}

// New returns a list of at most size cells.
func New(size int) *List {
	return &List{size: size, index: make(map[key]*entry, size)}
}

// Note counts one sighting of a cell, or of a tracking area that was reported without one.
// It never waits: a sighting while the list is busy goes uncounted, because a call must not be delayed for it.
func (l *List) Note(at radio.Location) {
	var k key
	switch {
	case at.RAT != radio.NR && at.RAT != radio.LTE:
		return
	case at.HasCell():
		k = key{rat: at.RAT, plmn: at.Cell.PLMN, id: uint64(at.Cell.ID)}
	case hasRowTAC(at):
		k = key{tacOnly: true, rat: at.RAT, plmn: at.TAI.PLMN, id: uint64(at.TAI.TAC)}
	default:
		return
	}
	if !l.mu.TryLock() {
		return
	}
	defer l.mu.Unlock()
	e := l.index[k]
	if e == nil {
		if len(l.entries) < l.size {
			e = &entry{}
			heap.Push(&l.entries, e)
		} else {
			e = l.entries[0]
			delete(l.index, e.key)
		}
		e.key, e.seen, l.index[k] = k, 0, e
	}
	e.location = at
	e.weight++
	e.seen++
	heap.Fix(&l.entries, e.position)
}

// hasRowTAC leaves out the 24-bit TAC of E-UTRA on a 5G core, which an LTE row cannot hold.
func hasRowTAC(at radio.Location) bool {
	if at.RAT == radio.LTE && at.TAI.TAC > radio.MaxLTETAC {
		return false
	}
	return at.HasTAI()
}

// Forget drops the cells that are now mapped, which makes room for others.
func (l *List) Forget(mapped func(radio.Location) bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for key, e := range l.index {
		if mapped(e.location) {
			heap.Remove(&l.entries, e.position)
			delete(l.index, key)
		}
	}
}

// WriteCSV writes the list, most seen first, as a cell map whose codes are still to be filled in. The last columns
// repeat the ids as a planner's sheet has them.
// Every field is made from a number, so none can be a spreadsheet formula.
func (l *List) WriteCSV(w io.Writer, gnbIDLength int) error {
	l.mu.Lock()
	entries := make([]entry, len(l.entries))
	for i, e := range l.entries {
		entries[i] = *e
	}
	l.mu.Unlock()
	slices.SortFunc(entries, func(a, b entry) int {
		return cmp.Or(cmp.Compare(b.seen, a.seen), cmp.Compare(a.key.rat, b.key.rat), cmp.Compare(a.key.plmn, b.key.plmn), cmp.Compare(a.key.id, b.key.id))
	})
	rows := [][]string{{"rat", "mcc", "mnc", "tac", "cell_id", "area_code", "region_code", "seen", "decimal_tac", "decimal_node", "decimal_local"}}
	for _, e := range entries {
		rows = append(rows, e.fields(gnbIDLength))
	}
	return csv.NewWriter(w).WriteAll(rows)
}

func (e *entry) fields(gnbIDLength int) []string {
	var tac, cell, decimalTAC, decimalNode, decimalLocal string
	if hasRowTAC(e.location) {
		tac, decimalTAC = fmt.Sprintf("0x%X", uint32(e.location.TAI.TAC)), fmt.Sprint(uint32(e.location.TAI.TAC))
	}
	if !e.key.tacOnly {
		node, local := e.location.Cell.ID.Split(e.key.rat, gnbIDLength)
		cell, decimalNode, decimalLocal = fmt.Sprintf("0x%X", e.key.id), fmt.Sprint(node), fmt.Sprint(local)
	}
	plmn := e.key.plmn
	return []string{
		e.key.rat.String(), fmt.Sprintf("%03d", plmn.MCC()), fmt.Sprintf("%0*d", plmn.MNCDigits(), plmn.MNC()), tac, cell, "", "",
		strconv.FormatUint(e.seen, 10), decimalTAC, decimalNode, decimalLocal,
	}
}

type byWeight []*entry

func (h byWeight) Len() int           { return len(h) }
func (h byWeight) Less(i, j int) bool { return h[i].weight < h[j].weight }

func (h byWeight) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].position, h[j].position = i, j
}

func (h *byWeight) Push(x any) {
	e := x.(*entry)
	e.position = len(*h)
	*h = append(*h, e)
}

func (h *byWeight) Pop() any {
	last := (*h)[len(*h)-1]
	*h = (*h)[:len(*h)-1]
	return last
}
