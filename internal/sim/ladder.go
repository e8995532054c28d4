package sim

import (
	"fmt"
	"strings"
)

// lanes are the columns of the nodes' lines in a ladder. The zero Node is the sidecar.
var lanes = map[Node]int{NodePCSCF: 0, 0: 16, NodePCF: 28, NodeCore: 40}

// Ladder draws a call's events up to its 180.
func Ladder(events []Event) string {
	var b strings.Builder
	b.WriteString("    ms  P-CSCF           epsfb        PCF         core\n")
	for _, e := range events {
		name := strings.TrimSuffix(e.Name, " INVITE")
		detail := "  " + e.Detail
		if e.To == NodeCore && e.Detail != "" {
			detail = "\n          PANI: " + e.Detail
		}
		line := fmt.Sprintf("%6d    %s%s", e.At.Milliseconds(), arrow(lanes[e.From], lanes[e.To], name), detail)
		b.WriteString(strings.TrimRight(line, " ") + "\n")
		if name == "180" && e.To == NodePCSCF {
			break
		}
	}
	return b.String()
}

func arrow(from, to int, name string) []byte {
	row := []byte(strings.Repeat(" ", lanes[NodeCore]+1))
	for _, lane := range lanes {
		row[lane] = '|'
	}
	left, right := min(from, to)+1, max(from, to)
	copy(row[left:], strings.Repeat("-", right-left))
	copy(row[left+2:right-1], " "+name+" ")
	if from < to {
		row[right-1] = '>'
	} else {
		row[left] = '<'
	}
	return row
}
