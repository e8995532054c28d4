//go:build !linux

package handover

import (
	"errors"
	"fmt"
	"net"
)

var errNoControl = fmt.Errorf("%w: only Linux has the control socket; send SIGUSR2 or SIGHUP", errors.ErrUnsupported)

// ListenControl opens this process's control socket.
func ListenControl() (net.Listener, error) { return nil, errNoControl }

// DialControl connects to the control socket of a process.
func DialControl(int) (net.Conn, error) { return nil, errNoControl }
