package cli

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

// Help is what --help prints around the flags.
type Help struct {
	Name     string // "lookup", or "cellmap diff"
	Synopsis string // "--cells FILE CELL"
	About    string
	Example  string // whole command lines
}

// Flags reads flags before, between and after the positional arguments.
type Flags struct {
	*flag.FlagSet
	help     Help
	stdout   io.Writer
	required []string
}

// NewFlags returns the flags of one command of a program.
func NewFlags(program string, stdout io.Writer, h Help) *Flags {
	set := flag.NewFlagSet(program+" "+h.Name, flag.ContinueOnError)
	set.SetOutput(io.Discard)
	return &Flags{FlagSet: set, help: h, stdout: stdout}
}

// Require makes ParseArguments fail without a flag.
func (f *Flags) Require(name string) { f.required = append(f.required, name) }

// RequiredString defines a flag that is required.
func (f *Flags) RequiredString(name, usage string) *string {
	f.Require(name)
	return f.String(name, "", usage)
}

// UsageErrorf returns an error that Run reports as a fault in the command line.
func (f *Flags) UsageErrorf(format string, args ...any) error {
	return &usageError{f.Name(), fmt.Sprintf(format, args...)}
}

// oneDash finds the flag's name in the flag package's errors, which spell it with one dash.
var oneDash = regexp.MustCompile(`(: |for |for flag )-(\w)`)

// ParseArguments returns one positional argument for each name. A last name that ends in "..." takes one or more, and one in
// brackets may be left out.
func (f *Flags) ParseArguments(args []string, names ...string) ([]string, error) {
	var positional []string
	for len(args) > 0 {
		switch err := f.Parse(args); {
		case errors.Is(err, flag.ErrHelp):
			f.printHelp()
			return nil, err
		case err != nil:
			return nil, f.UsageErrorf("%s", oneDash.ReplaceAllString(err.Error(), "$1--$2"))
		}
		read := len(args) - f.NArg()
		flagsEnded := read > 0 && args[read-1] == "--"
		if f.NArg() == 0 || flagsEnded {
			positional = append(positional, f.Args()...)
			break
		}
		positional, args = append(positional, f.Arg(0)), f.Args()[1:]
	}
	for _, name := range f.required {
		if f.Lookup(name).Value.String() == "" {
			return nil, f.UsageErrorf("--%s is needed", name)
		}
	}
	variadic := len(names) > 0 && strings.HasSuffix(names[len(names)-1], "...")
	switch {
	case len(positional) < len(names) && !strings.HasPrefix(names[len(positional)], "["):
		return nil, f.UsageErrorf("%s is needed", strings.TrimSuffix(names[len(positional)], "..."))
	case len(positional) > len(names) && !variadic:
		return nil, f.UsageErrorf("unexpected argument %q", positional[len(names)])
	}
	return positional, nil
}

func (f *Flags) printHelp() {
	fmt.Fprintf(f.stdout, "Usage: %s\n\n%s\n", strings.TrimSpace(f.Name()+" "+f.help.Synopsis), f.help.About)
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
	fmt.Fprintf(f.stdout, "\nExample:\n  %s\n", strings.ReplaceAll(f.help.Example, "\n", "\n  "))
}
