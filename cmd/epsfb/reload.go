package main

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strconv"
	"strings"
	"syscall"
	"time"

	"epsfb/internal/ops/redact"
	"epsfb/internal/state/handover"
)

func reloadCommand(args []string, stdout, _ io.Writer) error {
	flags := newFlagSet(stdout, help{
		name:     "reload",
		synopsis: "--pid PID [flags]",
		about: "Make a running sidecar carry on with what is now on disk, and wait for the outcome. If its binary or configuration has\n" +
			"changed it hands over, and otherwise it reloads the cell map. No call is lost. If the new files are refused, the\n" +
			"sidecar goes on as it was and the exit status is 1. Run it as root or as the sidecar's user.",
		example: "epsfb reload --pid 1234",
	})
	pidText := flags.requiredString("pid", "the sidecar's process `id`")
	always := flags.Bool("handover", false, "hand over even if nothing has changed")
	if _, err := flags.parse(args); err != nil {
		return err
	}
	pid, err := strconv.Atoi(*pidText)
	if err != nil || pid < 1 {
		return flags.usageErrorf("--pid is %q, but must be a process id", *pidText)
	}
	conn, err := dialSidecar(pid)
	if err != nil {
		return fmt.Errorf("process %d is not a sidecar that can hand over, or is in another network namespace: %w", pid, err)
	}
	defer conn.Close()
	_, _ = fmt.Fprintf(conn, "POST %s?if_changed=%t HTTP/1.0\r\n\r\n", handover.Route, !*always) // the read reports a failure
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)
	if err != nil {
		return fmt.Errorf("process %d gave no answer; it has ended, or takes no orders from this user: %w", pid, err)
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil {
		return err
	}
	answer := redact.Lines(strings.TrimSpace(string(body)))
	if response.StatusCode != http.StatusOK {
		return errors.New(answer)
	}
	_, err = fmt.Fprintln(stdout, answer)
	return err
}

// dialSidecar waits a little for a process that is just starting or handing over.
func dialSidecar(pid int) (net.Conn, error) {
	for deadline := time.Now().Add(time.Second); ; time.Sleep(20 * time.Millisecond) {
		conn, err := handover.DialControl(pid)
		if !errors.Is(err, syscall.ECONNREFUSED) || time.Now().After(deadline) {
			return conn, err
		}
	}
}
