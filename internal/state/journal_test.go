package state_test

import (
	"bytes"
	"encoding/binary"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"epsfb/internal/state"
	"epsfb/internal/state/record"
	"epsfb/internal/state/statetest"
)

type item struct {
	key, text string
	slot      state.Slot
}

func (i *item) fields(c *record.Codec) {
	if i.key != "" {
		record.Key(c, i.key)
	}
	record.Text(c, 1, &i.key)
	record.Text(c, 2, &i.text)
}

func (i *item) put(j statetest.Journal) { j.Put(state.Call, &i.slot, i.fields) }

func wakeAll(j statetest.Journal) map[string]*item {
	items := map[string]*item{}
	for s := j.WakeAny(state.Call); s != nil; s = j.WakeAny(state.Call) {
		if i := (&item{slot: s.Slot}); s.Read(i.fields) {
			items[i.key] = i
		}
	}
	return items
}

func TestReadyingToDetachLosesNoRecord(t *testing.T) {
	const records = 4000 // some megabytes
	j, text := statetest.New(t), strings.Repeat("x", 1000)
	for n := range records {
		if (&item{key: strconv.Itoa(n), text: text}).put(j); n%1000 == 0 {
			j.ReadyToDetach()
		}
	}
	j.ReadyToDetach()
	if found := wakeAll(j.Next(t)); len(found) != records || found["0"].text != text {
		t.Errorf("%d records were found, want %d", len(found), records)
	}
	j.ReadyToDetach() // it is off now
}

func TestTheNextProcessFindsTheLatestOfEachRecord(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	j, items := statetest.New(t), map[string]*item{}
	for range 5 {
		for range 3000 {
			key := strconv.Itoa(random.IntN(500))
			if items[key] == nil {
				items[key] = &item{key: key}
			}
			items[key].text = strings.Repeat("x", random.IntN(1<<random.IntN(13)))
			if items[key].put(j); random.IntN(4) == 0 {
				j.Drop(&items[key].slot)
				delete(items, key)
			}
		}
		j = j.Next(t)
		found := wakeAll(j)
		if !maps.EqualFunc(found, items, func(a, b *item) bool { return a.text == b.text }) || j.Stats().Records != int64(len(items)) {
			t.Fatalf("%d of %d records came back, or with other contents: %+v", len(found), len(items), j.Stats())
		}
		items = found
	}
}

func TestNotesFillTheRoomBesideTheKeysUntilTheNextPut(t *testing.T) {
	j, a := statetest.New(t), item{key: "a"}
	if j.Note(&a.slot, 1) {
		t.Fatal("no record took a note")
	}
	a.put(j)
	for word := uint32(1); word < 10 && j.Note(&a.slot, word); word++ {
		continue
	}
	j = j.Next(t)
	saved := j.Wake(state.Call, "a")
	if got := saved.Notes(); !slices.Equal(got, []uint32{1, 2, 3}) {
		t.Errorf("got %v", got)
	}
	a.slot = saved.Slot
	a.put(j)
	a.put(j) // which takes the first slot again
	if got := j.Next(t).Wake(state.Call, "a").Notes(); len(got) > 0 {
		t.Errorf("%v outlived a Put", got)
	}
}

func TestARecordWakesOnceByItsKeyAndOneWithoutAKeyIsUrgent(t *testing.T) {
	j := statetest.New(t)
	for _, i := range []item{{key: "a"}, {key: "a"}, {key: "b"}, {text: "urgent"}} {
		i.put(j)
	}
	j = j.Next(t)
	var urgent item
	if s := j.Urgent(state.Call); s == nil || !s.Read(urgent.fields) || urgent.text != "urgent" || j.Urgent(state.Call) != nil {
		t.Errorf("the urgent record is %+v, or not the only one", urgent)
	}
	woken := 0
	for j.Wake(state.Call, "a") != nil {
		woken++
	}
	if woken != 2 {
		t.Errorf("the key a wakes %d records", woken)
	}
	if j.Settle(); j.Sleeping(state.Call) || j.Stats().Records != 3 {
		t.Errorf("the record that nobody took is still there: %+v", j.Stats())
	}
}

func TestAFullJournalKeepsItsSizeAndNoOutdatedRecord(t *testing.T) {
	const size = 300 << 10
	j := statetest.Open(t, nil, state.Options{MaxSize: size})
	grown := item{key: "grown"}
	grown.put(j)
	grown.text = strings.Repeat("x", 1000)
	grown.put(j)
	for n := range 5000 {
		(&item{key: strconv.Itoa(n)}).put(j)
	}
	if stats := j.Stats(); stats.Faults["full"] == 0 || stats.Bytes > size {
		t.Errorf("stats: %+v", stats)
	}
	if found := wakeAll(j.Next(t)); found["grown"] != nil || found["0"] == nil {
		t.Errorf("found %v and %v", found["grown"], found["0"])
	}
}

func TestUnusableContentsAreCountedAndTheJournalStillWorks(t *testing.T) {
	for name, c := range map[string]struct {
		spoil    func([]byte) []byte
		identity string
		fault    string
		left     int
	}{
		"a changed record": {func(b []byte) []byte { return bytes.Replace(b, []byte("first"), []byte("frist"), 1) }, "", "damaged", 1},
		"no header":        {func([]byte) []byte { return []byte("text") }, "", "damaged", 0},
		"cut short":        {func(b []byte) []byte { return b[:len(b)-1] }, "", "damaged", 0},
		"a later format":   {func(b []byte) []byte { b[8]++; return b }, "", "foreign", 0},
		"another sidecar":  {func(b []byte) []byte { return b }, "other", "foreign", 0},
		"years old":        {func(b []byte) []byte { binary.LittleEndian.PutUint64(b[24:], 0); return b }, "", "old", 0},
	} {
		t.Run(name, func(t *testing.T) {
			j := statetest.New(t)
			(&item{key: "first"}).put(j)
			(&item{key: "second"}).put(j)
			opts := state.Options{Identity: c.identity}
			j = statetest.Open(t, c.spoil(j.Contents(t)), opts)
			if found := wakeAll(j); len(found) != c.left || j.Stats().Faults[c.fault] != 1 {
				t.Errorf("%d records, and %+v", len(found), j.Stats())
			}
			(&item{key: "third"}).put(j)
			if found := wakeAll(statetest.Open(t, j.Contents(t), opts)); len(found) != c.left+1 {
				t.Errorf("%d records after another was put", len(found))
			}
		})
	}
}

func TestRandomDamageNeverGivesAWrongRecord(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	j := statetest.New(t)
	for n := range 2000 {
		(&item{key: strconv.Itoa(n), text: strconv.Itoa(n)}).put(j)
	}
	whole := j.Contents(t)
	for range 20 {
		contents := bytes.Clone(whole)
		for range 200 {
			contents[40+random.IntN(len(contents)>>random.IntN(7)-40)] = byte(random.Uint32())
		}
		for key, i := range wakeAll(statetest.Open(t, contents, state.Options{})) {
			if i.text != key {
				t.Fatalf("record %q holds %q", key, i.text)
			}
		}
	}
}

func TestTheEpochOutlivesTheProcessAndALongDowntimeIsStale(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		j := statetest.New(t)
		epoch := j.Epoch()
		for _, downtime := range []time.Duration{time.Second, time.Hour} {
			time.Sleep(time.Hour)
			contents := j.Contents(t)
			time.Sleep(downtime)
			j = statetest.Open(t, contents, state.Options{MaxAge: time.Minute})
			if !j.Epoch().Equal(epoch) || j.Downtime() != downtime || j.Stale() != (downtime == time.Hour) {
				t.Errorf("after %v: epoch %v, downtime %v, stale %v", downtime, j.Epoch(), j.Downtime(), j.Stale())
			}
		}
	})
}

func TestAFileThatIsCutShortInUseTurnsTheJournalOff(t *testing.T) {
	j, i := statetest.New(t), item{key: "a"}
	i.put(j)
	if err := os.Truncate(j.Path, 0); err != nil {
		t.Fatal(err)
	}
	if i.put(j); j.On() || j.Stats().Faults["unwritable"] != 1 {
		t.Errorf("on: %v, %+v", j.On(), j.Stats())
	}
}

func TestPutAllocatesNothing(t *testing.T) {
	j, i, texts, n := statetest.New(t), item{key: "a"}, [...]string{"one", "two"}, 0
	if allocations := testing.AllocsPerRun(100, func() { n++; i.text = texts[n%2]; i.put(j) }); allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
}
