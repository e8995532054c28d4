// Command epsfb-enum is the distributed ENUM server of ITU-T Q.3643. The sidecar, epsfb, does not depend on it.
package main

import (
	"fmt"
	"io"
	"os"
	"runtime"

	"epsfb/internal/config"
	"epsfb/internal/ops/cli"
	"epsfb/internal/ops/version"
)

const program = "epsfb-enum"

var commands = []cli.Command{
	{Name: "demo", Summary: "run three operators on loopback, and port a number between them", Run: demoCommand},
	{Name: "serve", Summary: "run the server", Run: serveCommand},
	{Name: "check", Summary: "validate the configuration and the store", Run: checkCommand},
	{Name: "status", Summary: "print the state of the running server and its peers", Run: statusCommand},
	{Name: "export", Summary: "print a zone file for an ordinary DNS server", Run: exportCommand},
	{Name: "import", Summary: "add or replace the records of a file, all or none", Run: importCommand},
	{Name: "add", Summary: "add a number or block", Run: addCommand},
	{Name: "modify", Summary: "replace the records of a number or block", Run: modifyCommand},
	{Name: "cancel", Summary: "remove a number or block", Run: cancelCommand},
	{Name: "enrol", Summary: "exchange profiles with a peer, and keep them equal", Run: enrolCommand},
	{Name: "leave", Summary: "end the exchange with a peer", Run: leaveCommand},
	{Name: "version", Summary: "print the version", Run: versionCommand},
}

func main() { os.Exit(run(os.Args[1:], os.Stdout, os.Stderr)) }

func run(args []string, stdout, stderr io.Writer) int {
	return cli.Run(program, commands, program+" demo", args, stdout, stderr)
}

// configFlags is the command line of a command that reads the configuration.
type configFlags struct {
	*cli.Flags
	path *string
}

func newConfigFlags(stdout io.Writer, h cli.Help) configFlags {
	h.Synopsis = "--config FILE " + h.Synopsis
	flags := cli.NewFlags(program, stdout, h)
	return configFlags{flags, flags.RequiredString("config", "the configuration `file`")}
}

// load also returns one positional argument for each name.
func (f configFlags) load(args []string, names ...string) (config.ENUMServer, []string, error) {
	positional, err := f.ParseArguments(args, names...)
	if err != nil {
		return config.ENUMServer{}, nil, err
	}
	cfg, err := config.LoadENUMServer(*f.path)
	return cfg, positional, err
}

func versionCommand(args []string, stdout, _ io.Writer) error {
	flags := cli.NewFlags(program, stdout, cli.Help{Name: "version", About: "Print the version of epsfb-enum.", Example: "epsfb-enum version"})
	if _, err := flags.ParseArguments(args); err != nil {
		return err
	}
	_, err := fmt.Fprintln(stdout, program, version.String(), runtime.Version(), runtime.GOOS+"/"+runtime.GOARCH)
	return err
}
