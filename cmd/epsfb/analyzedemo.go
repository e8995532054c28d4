package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"epsfb/internal/sim/demo"
)

// writeDemoCapture touches the file only once every call has succeeded.
func writeDemoCapture(ctx context.Context, opts demo.Options, path string, stdout io.Writer) error {
	var packets bytes.Buffer
	results, err := demo.Capture(ctx, opts, &packets)
	switch {
	case ctx.Err() != nil:
		return errors.New("the demo was interrupted")
	case err != nil:
		return err
	case path == "-":
		_, err = packets.WriteTo(stdout)
		return err
	}
	if err := os.WriteFile(path, packets.Bytes(), 0o666); err != nil {
		return err
	}
	_, err = fmt.Fprintf(stdout, "Wrote %s of the simulated network without epsfb, as its P-CSCF sees them. Next:\n  epsfb analyze %s\n",
		counted(len(results), "call"), path)
	return err
}
