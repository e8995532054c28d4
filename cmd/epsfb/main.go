// Command epsfb is a sidecar for an IMS P-CSCF that takes the wait for the 4G cell out of EPS-fallback calls.
package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"slices"
	"text/tabwriter"

	"epsfb/internal/config/spelling"
)

const (
	exitOK       = 0
	exitBadInput = 1 // or no match
	exitUsage    = 2
)

// A command returns nil, the error of flagSet.parse or flagSet.usageErrorf, or what was wrong with its input.
type command struct {
	name, summary string
	run           func(args []string, stdout, stderr io.Writer) error
}

var commands = []command{
	{"demo", "run the sidecar in a simulated network and show what it saves", demoCommand},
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
	if len(args) > 0 && args[0] == "--version" {
		args = []string{"version"}
	}
	err := dispatch("epsfb", commands, "epsfb demo", args, stdout, stderr)
	if err == nil || errors.Is(err, flag.ErrHelp) {
		return exitOK
	}
	if usage, ok := errors.AsType[*usageError](err); ok {
		fmt.Fprintf(stderr, "%s: %s\nSee '%[1]s --help'.\n", usage.command, usage.problem)
		return exitUsage
	}
	fmt.Fprintf(stderr, "epsfb: %v\n", err)
	return exitBadInput
}

// dispatch runs the command that args name. A command with commands of its own calls it again.
func dispatch(parent string, table []command, example string, args []string, stdout, stderr io.Writer) error {
	if len(args) == 0 {
		listCommands(stderr, parent, table, example)
		return &usageError{parent, "a command is needed"}
	}
	if args[0] == "help" {
		args = slices.Concat(args[1:], []string{"--help"})
	}
	if slices.Contains([]string{"help", "-h", "-help", "--help"}, args[0]) {
		listCommands(stdout, parent, table, example)
		return nil
	}
	var names []string
	for _, c := range table {
		if c.name == args[0] {
			return c.run(args[1:], stdout, stderr)
		}
		names = append(names, c.name)
	}
	problem := fmt.Sprintf("unknown command %q", args[0])
	if near, ok := spelling.Nearest(args[0], names); ok {
		problem += fmt.Sprintf("; did you mean %q?", near)
	}
	return &usageError{parent, problem}
}

func listCommands(w io.Writer, parent string, table []command, example string) {
	fmt.Fprintf(w, "Usage: %s COMMAND [flags]\n\nCommands:\n", parent)
	columns := tabwriter.NewWriter(w, 0, 0, 3, ' ', 0)
	for _, c := range table {
		fmt.Fprintf(columns, "  %s\t%s\n", c.name, c.summary)
	}
	_ = columns.Flush()
	fmt.Fprintf(w, "\nEvery command takes --help.\n\nExample:\n  %s\n", example)
}
