package cellmap

import (
	"strings"
	"testing"
)

func TestDiffListsWhatWouldBeRoutedElsewhereAndNothingElse(t *testing.T) {
	from := loaded(t, Options{}, header+nrRow+lteRow+"LTE,460,01,1-9,,025,001\nLTE,460,01,0xD80A,7,025,007\n")
	to := loaded(t, Options{}, header+"NR,460,01,0xDE0400,,025,250\n"+strings.Replace(lteRow, "251", "252", 1)+
		"LTE,460,01,1-4,,025,001\nLTE,460,01,5-9,,021,002\n")
	var out strings.Builder
	n, err := WriteDiff(&out, from, to)
	check(t, err)
	_, rows, _ := strings.Cut(out.String(), "\n")
	// The NR cell lost its row, but its tracking area gives the same area.
	const want = `LTE,460,01,0xD80A,0x7,025,007,cell,,,none,55306,0,7
LTE,460,01,0xD80A,0x599A41F,025,251,cell,025,252,cell,55306,367012,31
NR,460,01,0xDE0400,,,,none,025,250,tac,14550016,,
LTE,460,01,0x5-0x9,,025,001,tac,021,002,tac,5~9,,
`
	if rows != want || n != 4 {
		t.Errorf("%d changes:\n%s", n, rows)
	}
}
