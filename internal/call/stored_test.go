package call

import (
	"encoding/hex"
	"fmt"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"epsfb/internal/policy"
	"epsfb/internal/state"
	"epsfb/internal/state/record"
)

type storedCall struct{ base, amendment []byte }

// wantJournalUpToDate holds that every call in memory is, in all that matters, what its record would restore, so that no
// step forgets to mark a call and no field is left out of the format. Only what a crash may undo can be postponed.
func wantJournalUpToDate(t testing.TB, m *Machine, written map[ID]storedCall) {
	t.Helper()
	for _, c := range m.changed {
		if c.outdated() == amendment {
			written[c.id] = storedCall{written[c.id].base, record.Append(nil, c.amendment)}
		} else {
			written[c.id] = storedCall{base: record.Append(nil, c.fields)}
		}
	}
	for id, c := range m.calls {
		var got call
		if err := record.Read(slices.Concat(written[id].base, written[id].amendment), got.fields); err != nil {
			t.Fatalf("call %d: %v", id, err)
		}
		want := *c
		want.sibling, want.timer, want.slot, want.changed = nil, timerSlot{}, state.Slot{}, nothing
		if got.seekUntil != 0 && got.seekUntil <= m.now {
			got.seeking, got.seekUntil = want.seeking, want.seekUntil
		}
		if want.own != nil && got.own != nil { // the media package tests its own part
			own := *want.own
			own.media, want.own = got.own.media, &own
		}
		want.newsNoted, want.carrier, want.rangAt, want.savedExpires, want.savedHeld = got.newsNoted, got.carrier, got.rangAt, 0, false
		if want.expires.since(got.expires) <= expirySlack {
			want.expires = got.expires
		}
		if want.phase == ended {
			want.sessions, want.closing = got.sessions, got.closing
		}
		if len(want.sessions) == 0 {
			want.sessions = nil
		}
		if want.postponed = nothing; c.postponed == wholeRecord && !c.key.terminating {
			want.forks, want.responded, want.progressed = got.forks, got.responded, got.progressed
		}
		if c.postponed != nothing && got.own != nil && got.own.awaitsAnswer && got.ownHasMedia() {
			want.own.awaitsAnswer, want.own.losses, want.own.lifetime, want.authorizeAt = true, got.own.losses, got.own.lifetime, got.authorizeAt
		}
		if !reflect.DeepEqual(&got, &want) {
			t.Fatalf("the journal has\n%+v\n%+v, and memory has\n%+v\n%+v", got, got.own, want, want.own)
		}
	}
}

// format1 plays the calls whose records are in testdata/format1.
func format1(n *network) (proxied, client *phone) {
	proxied = n.phone(1, 1).says(nrCell, nrCell).start().says(lteCell, nrCell).answerOnLTE()
	n.m.rules.Client = true
	client = n.phone(2, 1).withVideo().ring()
	client.report(policy.Report{Kind: policy.Accepted, Lifetime: time.Hour})
	return proxied, client.answerOnLTE()
}

func TestRecordsOfFormat1StillMeanTheSame(t *testing.T) {
	n := newNetwork(t)
	proxied, client := format1(n)
	golden, err := os.ReadFile("testdata/format1")
	if err != nil {
		t.Fatal(err)
	}
	n.m = New(n.m.rules)
	n.m.SetLinked(n.now, true)
	for line := range strings.FieldsSeq(string(golden)) {
		data, err := hex.DecodeString(line)
		c := new(call)
		if err != nil || record.Read(data, c.fields) != nil {
			t.Fatalf("cannot read %s", line)
		}
		n.m.restore(c)
	}
	n.wantActive(2)
	proxied.wantStamp(proxied.caller(UPDATE, 0), fellBack)
	proxied.locate(nextCell)
	if got := proxied.caller(BYE, 0); got.Stamp.Location != nextCell || proxied.lastNote(Ended).Summary.Subscriber != "8613900000001" {
		t.Errorf("got %+v", got)
	}
	n.wait(30 * time.Minute)
	session, refresh := client.session, client.nextAAR()
	const want = "[permit out 17 from 192.0.2.1 to 192.0.2.1 4002 permit in 17 from 192.0.2.1 to 192.0.2.1 4002]"
	if got := fmt.Sprint(refresh.Service.Media[1].Flows[0].Filters); got != want || client.session != session || refresh.Binding.IPv4 != client.ue.Via {
		t.Errorf("got %s in %+v on %s", got, refresh, client.session)
	}
	client.wantStamp(client.caller(BYE, 0), fellBack)
	client.wantActions(Terminate, 1)
}

// FuzzRecord holds that no record that can be read makes the Machine panic.
func FuzzRecord(f *testing.F) {
	golden, _ := os.ReadFile("testdata/format1")
	for line := range strings.FieldsSeq(string(golden)) {
		data, _ := hex.DecodeString(line)
		f.Add(data)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		c := new(call)
		if record.Read(data, c.fields) != nil {
			return
		}
		n := newNetwork(t, clientMode)
		n.m.restore(c)
		for sub := range 3 {
			p := n.phone(sub, 1).withSDP()
			p.caller(UPDATE, 0)
			p.caller(UPDATE, 200)
			p.locate(lteCell)
		}
		n.wait(time.Hour)
	})
}

func BenchmarkWriteRecord(b *testing.B) {
	n := newJournalled(b, clientMode)
	p := n.phone(1, 1).withSDP().ring()
	p.locate(lteCell)
	c := n.m.calls[p.id]
	for b.Loop() {
		n.m.save(c)
	}
}
