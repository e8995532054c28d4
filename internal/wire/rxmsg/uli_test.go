package rxmsg

import (
	"encoding/hex"
	"errors"
	"strings"
	"testing"
	"time"

	"epsfb/internal/radio"
)

const nrCellID, lteCellID = "46001DE0400DE0575000", "46001D80A599A41F"

var uliCases = []struct {
	name, hex string
	spare     NCISpare
	order     MNCOrder
	rat       radio.RAT
	want      string
	fault     error
}{
	{name: "TAI", hex: "80 64f010 d80a", rat: radio.LTE, want: "460-01 TAC 0xD80A"},
	{name: "ECGI", hex: "81 64f010 0599a41f", rat: radio.LTE, want: "460-01 cell 0x599A41F"},
	{name: "TAI and ECGI", hex: "82 64f010 d80a 64f010 0599a41f", rat: radio.LTE, want: lteCellID},
	{name: "spare bits of an ECI", hex: "82 64f010 d80a 64f010 f599a41f", rat: radio.LTE, want: lteCellID},
	{name: "shared RAN", hex: "82 64f011 d80a 64f010 0599a41f", rat: radio.LTE, want: lteCellID},
	{name: "LTE has one MNC order", hex: "82 130062 0001 130062 00000002", rat: radio.LTE, want: "31026000010000002"},
	{name: "NCGI", hex: "87 64f010 0de0575000", rat: radio.NR, want: "460-01 cell 0xDE0575000"},
	{name: "5GS TAI", hex: "88 64f010 de0400", rat: radio.NR, want: "460-01 TAC 0xDE0400"},
	{name: "5GS TAI and NCGI", hex: "89 64f010 de0400 64f010 0de0575000", rat: radio.NR, want: nrCellID},
	{name: "trailing", hex: "89 64f010 de0400 64f010 de05750000", spare: SpareTrailing, rat: radio.NR, want: nrCellID},
	{name: "either, set leading", hex: "87 64f010 0123456780", rat: radio.NR, want: "460-01 cell 0x123456780"},
	{name: "either, set trailing", hex: "87 64f010 0123456780", spare: SpareTrailing, rat: radio.NR, want: "460-01 cell 0x12345678"},
	{name: "provably trailing", hex: "89 64f010 de0400 64f010 de05750000", rat: radio.NR, want: nrCellID, fault: ErrULISpare},
	{name: "provably leading", hex: "87 64f010 0123456789", spare: SpareTrailing, rat: radio.NR, want: "460-01 cell 0x123456789", fault: ErrULISpare},
	{name: "neither", hex: "89 64f010 de0400 64f010 f123456789", rat: radio.NR, want: "460-01 TAC 0xDE0400", fault: ErrULISpare},
	{name: "neither, no TAI", hex: "87 64f010 f123456789", want: "none", fault: ErrULISpare},
	{name: "NGAP order", hex: "88 132006 000001", rat: radio.NR, want: "310-260 TAC 0x1"},
	{name: "GTP order", hex: "88 130062 000001", order: OrderGTP, rat: radio.NR, want: "310-260 TAC 0x1"},
	{name: "MNC 001 is not 01", hex: "88 000110 000001", rat: radio.NR, want: "001-001 TAC 0x1"},
	{name: "TAI and eNodeB", hex: "84 64f010 d80a 64f010 000c0f", rat: radio.LTE, want: "460-01 TAC 0xD80A"},
	{name: "TAI and extended eNodeB", hex: "86 130062 d80a 130062 800c0f", rat: radio.LTE, want: "310-260 TAC 0xD80A"},
	{name: "5GS TAI and gNB", hex: "8b 64f010 de0400 64f010 16 000c0f00", rat: radio.NR, want: "460-01 TAC 0xDE0400"},
	{name: "eNodeB alone", hex: "83 64f010 000c0f", want: "none"},
	{name: "gNB alone", hex: "8a 64f010 16 000c0f00", want: "none"},
	{name: "truncated TAI before a node", hex: "84 64f010 d8", want: "none", fault: errULILength},
	{name: "2G cell", hex: "00 64f010 0001 0002", want: "none"},
	{name: "unknown type", hex: "ff 00", want: "none"},
	{name: "empty", want: "none", fault: errULILength},
	{name: "truncated", hex: "82 64f010 d80a 64f010 0599a4", want: "none", fault: errULILength},
	{name: "three-byte TAC on LTE", hex: "82 64f010 00d80a 64f010 0599a41f", want: "none", fault: errULILength},
	{name: "hexadecimal MCC", hex: "80 6af010 d80a", want: "none", fault: errULIDigits},
	{name: "filler for a PLMN", hex: "82 64f010 d80a ffffff 0599a41f", want: "none", fault: errULIDigits},
}

func TestULIIsReadAsTheSpecificationLaysItOut(t *testing.T) {
	for _, c := range uliCases {
		data, err := hex.DecodeString(strings.ReplaceAll(c.hex, " ", ""))
		if err != nil {
			t.Fatal(err)
		}
		got, err := ReadULI(data, c.spare, c.order)
		if got.String() != c.want || got.RAT != c.rat || !errors.Is(err, c.fault) {
			t.Errorf("%s: got %s %s, %v; want %s %s, %v", c.name, got.RAT, got, err, c.rat, c.want, c.fault)
		}
	}
}

func TestRATTypesAreSorted(t *testing.T) {
	for want, values := range map[radio.RAT][]uint32{
		radio.NonCellular: {0, 1, 5},
		radio.NR:          {1006, 1008, 1035, 1039},
		radio.LTE:         {1004, 1005, 1007, 1011, 1024, 1034},
		radio.OtherRadio:  {1000, 1003, 2000, 2003},
		radio.UnknownRAT:  {6, 1009, 1040, 2004},
	} {
		for _, v := range values {
			if got := ratOf(v); got != want {
				t.Errorf("RAT-Type %d is %s, want %s", v, got, want)
			}
		}
	}
}

func TestLocationTimeSurvives2036(t *testing.T) {
	if got, want := ntpTime(4), time.Date(2036, 2, 7, 6, 28, 20, 0, time.UTC); !got.Equal(want) {
		t.Fatalf("got %s, want %s", got, want)
	}
}
