// Package cli gives epsfb and epsfb-enum the same commands, flags, help and exit statuses.
package cli

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"slices"
	"text/tabwriter"

	"epsfb/internal/config/spelling"
)

// The exit statuses.
const (
	ExitOK       = 0
	ExitBadInput = 1 // or no match
	ExitUsage    = 2
)

// Command is one command of a program. Run returns nil, an error of its Flags, or what was wrong with its input.
type Command struct {
	Name, Summary string
	Run           func(args []string, stdout, stderr io.Writer) error
}

// Run carries out a command line, prints its error, and returns the exit status.
func Run(program string, table []Command, example string, args []string, stdout, stderr io.Writer) int {
	if len(args) > 0 && args[0] == "--version" {
		args = []string{"version"}
	}
	err := Dispatch(program, table, example, args, stdout, stderr)
	if err == nil || errors.Is(err, flag.ErrHelp) {
		return ExitOK
	}
	if usage, ok := errors.AsType[*usageError](err); ok {
		fmt.Fprintf(stderr, "%s: %s\nSee '%[1]s --help'.\n", usage.command, usage.problem)
		return ExitUsage
	}
	fmt.Fprintf(stderr, "%s: %v\n", program, err)
	return ExitBadInput
}

// Dispatch runs the command that args name. A command with commands of its own calls it again.
func Dispatch(parent string, table []Command, example string, args []string, stdout, stderr io.Writer) error {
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
		if c.Name == args[0] {
			return c.Run(args[1:], stdout, stderr)
		}
		names = append(names, c.Name)
	}
	problem := fmt.Sprintf("unknown command %q", args[0])
	if near, ok := spelling.Nearest(args[0], names); ok {
		problem += fmt.Sprintf("; did you mean %q?", near)
	}
	return &usageError{parent, problem}
}

func listCommands(w io.Writer, parent string, table []Command, example string) {
	fmt.Fprintf(w, "Usage: %s COMMAND [flags]\n\nCommands:\n", parent)
	columns := tabwriter.NewWriter(w, 0, 0, 3, ' ', 0)
	for _, c := range table {
		fmt.Fprintf(columns, "  %s\t%s\n", c.Name, c.Summary)
	}
	_ = columns.Flush()
	fmt.Fprintf(w, "\nEvery command takes --help.\n\nExample:\n  %s\n", example)
}
