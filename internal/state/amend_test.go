package state_test

import (
	"bytes"
	"math/rand/v2"
	"strings"
	"testing"

	"epsfb/internal/state"
	"epsfb/internal/state/record"
	"epsfb/internal/state/statetest"
)

func (i *item) amend(j statetest.Journal, text string) bool {
	return j.Amend(&i.slot, func(c *record.Codec) { record.Text(c, 3, &text) })
}

// takeAmended returns the record without a key that j has found, and the text of its amendment.
func takeAmended(j statetest.Journal) (i item, amended string, found bool) {
	saved := j.Urgent(state.Call)
	if saved == nil {
		return i, "", false
	}
	i.slot = saved.Slot
	found = saved.Read(func(c *record.Codec) {
		i.fields(c)
		record.Text(c, 3, &amended)
	})
	return i, amended, found
}

func TestTheLatestAmendmentThatFoundRoomFollowsTheRecordUntilTheNextPut(t *testing.T) {
	random := rand.New(rand.NewPCG(5, 6))
	j, i := statetest.New(t), item{}
	outcomes := map[bool]int{}
	for range 60 {
		if i.amend(j, "early") {
			t.Fatal("a record that this process has not Put was amended")
		}
		var want string
		for step := range 1 + random.IntN(12) {
			if step == 0 || random.IntN(6) == 0 {
				i.text, want = strings.Repeat("x", random.IntN(1<<random.IntN(16))), ""
				i.put(j)
				continue
			}
			text := strings.Repeat(string(rune('a'+step)), random.IntN(1<<random.IntN(14)))
			done := i.amend(j, text)
			if outcomes[done]++; done {
				want = text
			}
		}
		j = j.Next(t)
		got, amended, found := takeAmended(j)
		if !found || got.text != i.text || amended != want || j.Stats().Records != 1 {
			t.Fatalf("got %d bytes and %q, want %d and %q: %+v", len(got.text), amended, len(i.text), want, j.Stats())
		}
		i = got
	}
	if outcomes[true] < 20 || outcomes[false] < 20 {
		t.Errorf("too few of each outcome: %v", outcomes)
	}
}

func TestACallThatIsBeingSetUpHasRoomForAmendmentsWithoutEnd(t *testing.T) {
	j := statetest.New(t)
	for length := range 1000 {
		i := item{text: strings.Repeat("x", length)}
		i.put(j)
		for n := range 5 {
			if !i.amend(j, strings.Repeat("y", 100)) {
				t.Fatalf("no room for amendment %d behind %d bytes", n, length)
			}
		}
		j.Drop(&i.slot)
	}
}

func TestAFullJournalKeepsARecordWithoutRoomForAmendments(t *testing.T) {
	j, small := statetest.Open(t, nil, state.Options{MaxSize: 300 << 10}), item{key: "a"}
	small.put(j) // its size of slot takes the only chunk
	i := item{text: "precious"}
	if i.put(j); i.amend(j, strings.Repeat("y", 100)) {
		t.Error("the amendment is longer than the slot")
	}
	if got, _, _ := takeAmended(j.Next(t)); got.text != i.text {
		t.Errorf("got %q", got.text)
	}
}

func TestNoSingleBitOfALabelUndoesAnAmendment(t *testing.T) {
	const firstLabel = 4096 + 32
	j, i := statetest.New(t), item{text: "precious"}
	i.put(j)
	i.amend(j, strings.Repeat("y", 54)) // 64 bytes with its tag and checksum
	whole := j.Contents(t)
	if _, amended, _ := takeAmended(statetest.Open(t, whole, state.Options{})); len(amended) != 54 {
		t.Fatalf("undamaged, the amendment is %q", amended)
	}
	for bit := range 64 {
		contents := bytes.Clone(whole)
		contents[firstLabel+bit/8] ^= 1 << (bit % 8)
		if _, amended, found := takeAmended(statetest.Open(t, contents, state.Options{})); found {
			t.Errorf("with bit %d changed, the record was found with %q", bit, amended)
		}
	}
}

func TestDamageToARecordOrItsAmendmentIsNoticed(t *testing.T) {
	j, i := statetest.New(t), item{text: "precious"}
	i.put(j)
	i.amend(j, "valuable")
	whole := j.Contents(t)
	for _, word := range []string{"precious", "valuable"} {
		next := statetest.Open(t, bytes.ReplaceAll(whole, []byte(word), []byte("spurious")), state.Options{})
		if _, _, found := takeAmended(next); found || next.Stats().Faults["damaged"] != 1 {
			t.Errorf("with %q changed: %+v", word, next.Stats())
		}
	}
}
