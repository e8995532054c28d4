// Command epsfb is a sidecar for an IMS P-CSCF that takes the wait for the 4G cell out of EPS-fallback calls.
package main

import (
	"io"
	"os"

	"epsfb/internal/ops/cli"
	_ "epsfb/internal/wire/rxonly" // for a quick start
)

const (
	exitOK       = cli.ExitOK
	exitBadInput = cli.ExitBadInput
	exitUsage    = cli.ExitUsage
)

// A command returns nil, the error of flagSet.parse or flagSet.usageErrorf, or what was wrong with its input.
type command struct {
	name, summary string
	run           func(args []string, stdout, stderr io.Writer) error
}

var commands = []command{
	{"demo", "run the sidecar in a simulated network and show what it saves", demoCommand},
	{"analyze", "tell from a capture what epsfb would save on your network", analyzeCommand},
	{"run", "run the sidecar", runCommand},
	{"reload", "make a running sidecar take a new map, configuration or binary", reloadCommand},
	{"check", "validate the configuration and the cell map", checkCommand},
	{"lookup", "print the area of a cell", lookupCommand},
	{"explain", "print what becomes of a call from a cell to a number", explainCommand},
	{"audit", "check that ENUM routes some numbers from every area", auditCommand},
	{"trace", "print the ladder of a recent call", traceCommand},
	{"cellmap", "check and compare cell map files", cellmapCommand},
	{"sim", "run a simulated node for a lab", simCommand},
	{"version", "print the version", versionCommand},
}

func main() { os.Exit(run(os.Args[1:], os.Stdout, os.Stderr)) }

func run(args []string, stdout, stderr io.Writer) int {
	return cli.Run("epsfb", exported(commands), "epsfb demo", args, stdout, stderr)
}
