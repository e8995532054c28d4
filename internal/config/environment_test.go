package config

import (
	"slices"
	"testing"
)

func TestValuesTakeVariablesFromTheEnvironment(t *testing.T) {
	t.Setenv("EPSFB_IP", "127.0.0.9")
	t.Setenv("EPSFB_EMPTY", "")
	t.Setenv("EPSFB_ODD", "a: [${EPSFB_IP}")
	c := parsed(t, edited("127.0.0.1:5070", "${EPSFB_IP}:${EPSFB_PORT:-5060}",
		"cells.csv", `["${EPSFB_EMPTY:-a}${EPSFB_EMPTY}.csv", "$${EPSFB_IP}", "$EPSFB_IP", "${EPSFB_ODD}"]`))
	if got := c.SIP.Access.Listen.String(); got != "127.0.0.9:5060" {
		t.Errorf("listen is %s", got)
	}
	if want := []string{"etc/a.csv", "etc/${EPSFB_IP}", "etc/$EPSFB_IP", "etc/a: [${EPSFB_IP}"}; !slices.Equal(c.CellMap.Files, want) {
		t.Errorf("files are %q", c.CellMap.Files)
	}
	expectFault(t, edited("cells.csv", "${EPSFB_UNSET}"), "c.yaml:7: cellmap.file: the environment variable EPSFB_UNSET is not set")
}
