package handover

import (
	"errors"
	"fmt"
	"net"
	"os"
	"strconv"

	"golang.org/x/sys/unix"
)

// controlAddress is an abstract socket. It needs no file and no setting, so it works whatever the configuration file now
// says about HTTP.
func controlAddress(pid int) *net.UnixAddr {
	return &net.UnixAddr{Net: "unix", Name: "@epsfb/" + strconv.Itoa(pid)}
}

// ListenControl opens this process's control socket. It accepts only root and the process's own user.
func ListenControl() (net.Listener, error) {
	listener, err := net.ListenUnix("unix", controlAddress(os.Getpid()))
	if err != nil {
		return nil, err
	}
	return controlListener{listener}, nil
}

type controlListener struct{ *net.UnixListener }

func (l controlListener) Accept() (net.Conn, error) {
	for {
		conn, err := l.AcceptUnix()
		if err != nil {
			return nil, err
		}
		if peer, err := peerOf(conn); err == nil && mayControl(int(peer.Uid)) {
			return conn, nil
		}
		_ = conn.Close()
	}
}

func mayControl(uid int) bool { return uid == 0 || uid == os.Geteuid() }

// DialControl connects to the control socket of a process.
func DialControl(pid int) (net.Conn, error) {
	conn, err := net.DialUnix("unix", nil, controlAddress(pid))
	if err != nil {
		return nil, err
	}
	if peer, err := peerOf(conn); err != nil || int(peer.Pid) != pid {
		return nil, errors.Join(fmt.Errorf("%s belongs to another process", controlAddress(pid)), conn.Close())
	}
	return conn, nil
}

func peerOf(conn *net.UnixConn) (peer *unix.Ucred, err error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return nil, err
	}
	controlErr := raw.Control(func(fd uintptr) { peer, err = unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED) })
	return peer, errors.Join(err, controlErr)
}
