package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
	"text/tabwriter"
)

// usageError is a fault in the command line itself.
type usageError struct{ command, problem string }

func (e *usageError) Error() string { return e.command + ": " + e.problem }

// help is what --help prints around the flags.
type help struct {
	name     string // "lookup", or "cellmap diff"
	synopsis string // "--cells FILE CELL"
	about    string
	example  string // whole command lines
}

// flagSet reads flags before, between and after the positional arguments.
type flagSet struct {
	*flag.FlagSet
	help     help
	stdout   io.Writer
	required []string
}

func newFlagSet(stdout io.Writer, h help) *flagSet {
	set := flag.NewFlagSet("epsfb "+h.name, flag.ContinueOnError)
	set.SetOutput(io.Discard)
	return &flagSet{FlagSet: set, help: h, stdout: stdout}
}

// requiredString defines a flag without which parse fails.
func (f *flagSet) requiredString(name, usage string) *string {
	f.required = append(f.required, name)
	return f.String(name, "", usage)
}

func (f *flagSet) usageErrorf(format string, args ...any) error {
	return &usageError{f.Name(), fmt.Sprintf(format, args...)}
}

// oneDash finds the flag's name in the flag package's errors, which spell it with one dash.
var oneDash = regexp.MustCompile(`(: |for |for flag )-(\w)`)

// parse returns one positional argument for each name. A last name that ends in "..." takes one or more, and one in
// brackets may be left out.
func (f *flagSet) parse(args []string, names ...string) ([]string, error) {
	var positional []string
	for len(args) > 0 {
		switch err := f.Parse(args); {
		case errors.Is(err, flag.ErrHelp):
			f.printHelp()
			return nil, err
		case err != nil:
			return nil, f.usageErrorf("%s", oneDash.ReplaceAllString(err.Error(), "$1--$2"))
		}
		read := len(args) - f.NArg()
		if f.NArg() == 0 || read > 0 && args[read-1] == "--" {
			positional = append(positional, f.Args()...)
			break
		}
		positional, args = append(positional, f.Arg(0)), f.Args()[1:]
	}
	for _, name := range f.required {
		if f.Lookup(name).Value.String() == "" {
			return nil, f.usageErrorf("--%s is needed", name)
		}
	}
	variadic := len(names) > 0 && strings.HasSuffix(names[len(names)-1], "...")
	switch {
	case len(positional) < len(names) && !strings.HasPrefix(names[len(positional)], "["):
		return nil, f.usageErrorf("%s is needed", strings.TrimSuffix(names[len(positional)], "..."))
	case len(positional) > len(names) && !variadic:
		return nil, f.usageErrorf("unexpected argument %q", positional[len(names)])
	}
	return positional, nil
}

func (f *flagSet) printHelp() {
	fmt.Fprintf(f.stdout, "Usage: %s\n\n%s\n", strings.TrimSpace(f.Name()+" "+f.help.synopsis), f.help.about)
	columns := tabwriter.NewWriter(f.stdout, 0, 0, 3, ' ', 0)
	heading := "\nFlags:\n"
	f.VisitAll(func(fl *flag.Flag) {
		value, usage := flag.UnquoteUsage(fl)
		if !slices.Contains([]string{"", "false", "0", "0s", "[]"}, fl.DefValue) {
			usage += " (default " + fl.DefValue + ")"
		}
		fmt.Fprintf(columns, "%s  --%s %s\t%s\n", heading, fl.Name, strings.ToUpper(value), usage)
		heading = ""
	})
	_ = columns.Flush()
	fmt.Fprintf(f.stdout, "\nExample:\n  %s\n", strings.ReplaceAll(f.help.example, "\n", "\n  "))
}
