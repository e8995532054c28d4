package main

import (
	"fmt"
	"io"
	"runtime"

	"epsfb/internal/ops/version"
)

func versionCommand(args []string, stdout, _ io.Writer) error {
	flags := newFlagSet(stdout, help{
		name:    "version",
		about:   "Print the version of epsfb, and the Go release and platform that it was built for.",
		example: "epsfb version",
	})
	if _, err := flags.parse(args); err != nil {
		return err
	}
	_, err := fmt.Fprintf(stdout, "epsfb %s %s %s/%s\n", version.String(), runtime.Version(), runtime.GOOS, runtime.GOARCH)
	return err
}
