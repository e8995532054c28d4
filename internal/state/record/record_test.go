package record_test

import (
	"math"
	"net/netip"
	"reflect"
	"testing"
	"time"

	"epsfb/internal/state/record"
)

type leg struct {
	tag  string
	cseq uint32
}

func (l *leg) fields(c *record.Codec) {
	record.Text(c, 1, &l.tag)
	record.Int(c, 2, &l.cseq)
}

type sample struct {
	big    uint64
	wait   time.Duration
	on     bool
	body   []byte
	id     [3]byte
	addr   netip.Addr
	peer   netip.AddrPort
	prefix netip.Prefix
	first  leg
	other  *leg
	forks  []leg
	names  []string
	at     time.Time
	phase  uint8
}

func (s *sample) fields(c *record.Codec) {
	record.Key(c, s.first.tag)
	record.Int(c, 1, &s.big)
	record.Int(c, 2, &s.wait)
	record.Bool(c, 3, &s.on)
	record.Bytes(c, 4, &s.body)
	record.Array(c, 5, s.id[:])
	record.Addr(c, 6, &s.addr)
	record.AddrPort(c, 7, &s.peer)
	record.Prefix(c, 8, &s.prefix)
	record.Group(c, 9, s.first.fields)
	record.Optional(c, 10, &s.other, (*leg).fields)
	record.List(c, 11, &s.forks, (*leg).fields)
	record.Texts(c, 12, &s.names)
	record.Time(c, 13, &s.at)
	record.Enum(c, 20, &s.phase, 4)
}

var full = sample{
	math.MaxUint64, -time.Second, true, []byte("v=0"), [3]byte{1, 2, 3}, netip.MustParseAddr("fe80::1%eth0"),
	netip.MustParseAddrPort("192.0.2.1:5060"), netip.MustParsePrefix("2001:db8::/64"),
	leg{"a", 1}, &leg{}, []leg{{}, {"b", 2}}, []string{"", "x"}, time.Unix(5, 6), 4,
}

func TestEveryKindOfValueComesBack(t *testing.T) {
	for _, want := range []sample{{}, full} {
		var got sample
		if err := record.Read(record.Append(nil, want.fields), got.fields); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v, %v; want %+v", got, err, want)
		}
	}
}

func TestAReaderSkipsTheFieldsThatItDoesNotKnow(t *testing.T) {
	var tag, absent string
	var phase uint8
	err := record.Read(record.Append(nil, full.fields), func(c *record.Codec) {
		record.Group(c, 9, func(c *record.Codec) { record.Text(c, 1, &tag) })
		record.Text(c, 15, &absent)
		record.Int(c, 20, &phase)
	})
	if err != nil || tag != "a" || absent != "" || phase != 4 {
		t.Errorf("got %q, %q, %d, %v", tag, absent, phase, err)
	}
}

func TestAValueThatDoesNotFitFailsTheRecord(t *testing.T) {
	for name, fields := range map[string]func(*record.Codec){
		"enumeration": func(c *record.Codec) { record.Enum(c, 20, new(uint8), 3) },
		"range":       func(c *record.Codec) { record.Int(c, 2, new(int8)) },
		"type":        func(c *record.Codec) { record.Text(c, 1, new(string)) },
		"length":      func(c *record.Codec) { record.Array(c, 5, make([]byte, 4)) },
	} {
		if record.Read(record.Append(nil, full.fields), fields) == nil {
			t.Errorf("a wrong %s was accepted", name)
		}
	}
}

func TestWritingAllocatesNothing(t *testing.T) {
	var c record.Codec
	if n := testing.AllocsPerRun(10, func() { c.Write(full.fields) }); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func FuzzRead(f *testing.F) {
	f.Add(record.Append(nil, full.fields))
	f.Fuzz(func(t *testing.T, data []byte) {
		var first, second sample
		if record.Read(data, first.fields) != nil {
			return
		}
		if err := record.Read(record.Append(nil, first.fields), second.fields); err != nil {
			t.Errorf("what was read cannot be written and read again: %v", err)
		}
	})
}

func TestRememberedFieldsAreWrittenFromMemoryUntilItIsEmptied(t *testing.T) {
	l, memory := leg{"a", 1}, []byte(nil)
	stored := func() (got leg) {
		data := record.Append([]byte{}, func(c *record.Codec) {
			record.Group(c, 1, func(c *record.Codec) { record.Remembered(c, &memory, l.fields) })
		})
		err := record.Read(data, func(c *record.Codec) {
			record.Group(c, 1, func(c *record.Codec) { record.Remembered(c, new([]byte), got.fields) })
		})
		if err != nil {
			t.Fatal(err)
		}
		return got
	}
	first := stored()
	l.cseq++
	remembered := stored()
	memory = memory[:0]
	if anew := stored(); first != (leg{"a", 1}) || remembered != first || anew != (leg{"a", 2}) {
		t.Errorf("got %v, %v and %v", first, remembered, anew)
	}
}
