package main

import (
	"io"

	"epsfb/internal/ops/cli"
)

// help is cli.Help.
type help struct{ name, synopsis, about, example string }

// flagSet is the flags of one command of epsfb.
type flagSet struct{ *cli.Flags }

func newFlagSet(stdout io.Writer, h help) *flagSet {
	return &flagSet{cli.NewFlags("epsfb", stdout, cli.Help{Name: h.name, Synopsis: h.synopsis, About: h.about, Example: h.example})}
}

func (f *flagSet) requiredString(name, usage string) *string { return f.RequiredString(name, usage) }

func (f *flagSet) usageErrorf(format string, args ...any) error {
	return f.UsageErrorf(format, args...)
}

func (f *flagSet) parse(args []string, names ...string) ([]string, error) {
	return f.ParseArguments(args, names...)
}

// dispatch is for a command with commands of its own.
func dispatch(parent string, table []command, example string, args []string, stdout, stderr io.Writer) error {
	return cli.Dispatch(parent, exported(table), example, args, stdout, stderr)
}

func exported(table []command) []cli.Command {
	list := make([]cli.Command, len(table))
	for i, c := range table {
		list[i] = cli.Command{Name: c.name, Summary: c.summary, Run: c.run}
	}
	return list
}
